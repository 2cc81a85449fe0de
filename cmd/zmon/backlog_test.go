package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
)

// failNext fails the next n messages of a queue, and returns their data.
func (w world) failNext(r *zcom.Receiver, n int) (data string) {
	w.Helper()
	for range n {
		m, err := r.Next(w.Context())
		w.must(err)
		data += string(m.Data)
		w.must(r.Retry(0))
	}
	return data
}

// failingQueue opens a queue whose messages go to FAILED at their first failure, and sends it some.
func (w world) failingQueue(sys *zcom.System, name string, messages ...string) (*zcom.Program, *zcom.Receiver) {
	w.Helper()
	p := w.open(sys, name)
	r, err := p.Receiver()
	w.must(err)
	w.run("open", name, "--dead-letter", "FAILED", "--failures", "1") // While it has a reader.
	for _, text := range messages {
		w.must(p.Send(w.Context(), p.Addr(), []byte(text), zcom.Header("id", text)))
	}
	w.failNext(r, len(messages))
	return p, r
}

func TestDeadLettersArePutBackOnceEach(t *testing.T) {
	w := newParallelWorld(t)
	sys := w.attach()
	gone, _ := w.failingQueue(sys, "GONE", "x")
	w.must(gone.Delete())
	_, jobs := w.failingQueue(sys, "JOBS", "a", "b", "c")
	w.run("send", "FAILED", "stray")
	w.wantText(w.run("show", "programs"), "dead letters to FAILED after 1 failure")
	w.wantText(w.run("peek", "FAILED"), `failures 1, id="a", zcom-queue="JOBS", zcom-reason="failure 1:`)
	w.wantText(w.run("status"), `queue "FAILED" takes dead letters, and holds 5 messages`, "dead letters 4")

	w.wantText(w.finish(w.start("requeue", "FAILED", "--count", "1"), 0), "put back 1 dead letter ")
	w.failNext(jobs, 1)
	requeue := w.start("requeue", "FAILED")
	again := w.failNext(jobs, 3) // At once.
	w.wantText(again, "a", "b", "c")
	w.wantText(w.finish(requeue, 1), "put back 3 dead letters", `1 dead letter of queue "GONE"`, "1 message with no header")
	if left := w.run("peek", "FAILED", "--format", "line"); strings.Count(left, "\n") != 5 {
		t.Errorf("FAILED has %q, want all 5 messages", left)
	}

	w.run("open", "JOBS", "--limit", "1")
	w.wantText(w.finish(w.start("requeue", "FAILED", "--timeout", "50ms"), 1), "put back 1 dead letter ", `"JOBS" has had no room`)
	w.wantText(w.finish(w.start("purge", "JOBS"), 0), "purged 1 message ")
	w.wantText(w.finish(w.start("purge", "FAILED"), 0), "purged 4 messages")
	w.run("check")
}

func TestABadDeadLetterRuleChangesNothing(t *testing.T) {
	w := newParallelWorld(t)
	w.failingQueue(w.attach(), "JOBS")
	before := w.run("show", "programs")
	w.wantText(w.finish(w.start("open", "FAILED", "--dead-letter", "JOBS", "--failures", "2", "--limit", "5"), 1), "in a loop")
	w.wantText(w.finish(w.start("open", "NEW", "--dead-letter", "NEW", "--failures", "2"), 1), "in a loop")
	w.wantText(w.finish(w.start("open", "NEW", "--dead-letter", "FAILED"), 2), "give both")
	w.wantText(w.finish(w.start("requeue", "JOBS"), 1), "end its readers first")
	w.finish(w.start("requeue", "NEW"), 1)
	if after := w.run("show", "programs"); after != before {
		t.Errorf("the programs were\n%s\nand are\n%s", before, after)
	}
	w.run("open", "JOBS", "--dead-letter", "")
	if programs := w.run("show", "programs"); strings.Contains(programs, "dead letters") {
		t.Errorf("the rule is still there:\n%s", programs)
	}
}

func TestWatchFollowsReadersUntilTheQueueIsDeleted(t *testing.T) {
	w := newParallelWorld(t)
	sys := w.attach()
	w.run("open", "AUTH")
	watcher := w.start("watch", "AUTH", "--json")
	expect := func(hasReader bool) {
		t.Helper()
		line, _ := watcher.Line()
		w.wantText(line, fmt.Sprintf(`"queue":"AUTH","has_reader":%t}`, hasReader))
	}
	expect(false)
	server := w.open(sys, "AUTH")
	expect(true)

	client := w.open(sys, "CLIENT")
	w.must(client.Watch(server.Addr()))
	w.wantText(w.run("show", "subscriptions", "CLIENT"), "watch  AUTH")
	w.wantText(w.finish(w.start("unsubscribe", "CLIENT", "AUTH"), 0), "ended 1 subscription")

	w.must(server.Delete())
	w.wantText(w.finish(watcher, 1), "has been deleted")
}

func TestAnyAttachedProcessSendsDelayedMessages(t *testing.T) {
	w := newParallelWorld(t)
	inbox := w.open(w.attach(), "INBOX")
	for _, after := range []string{"1h", "1ms"} {
		if said := w.finish(w.start("send", "INBOX", after, "--after", after), 0); said != "" {
			t.Errorf("send said %q, want no warning", said)
		}
	}
	_, err := inbox.Read(t.Context())
	w.must(err)
	if r := w.report(); !r.Healthy {
		t.Errorf("warnings = %q, want none", r.Warnings)
	}
}
