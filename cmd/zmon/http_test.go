package main

import (
	"io"
	"net"
	"net/http"
	"regexp"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
)

var metricsURL = regexp.MustCompile(`serving metrics at (http://127\.0\.0\.1:\d+)/metrics`)

// get returns the body of an answer that must be 200.
func (w world) get(url string) string {
	w.Helper()
	client := http.Client{Timeout: child.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	answer, err := client.Get(url)
	w.must(err)
	body, err := io.ReadAll(answer.Body)
	w.must(err)
	w.must(answer.Body.Close())
	if answer.StatusCode != http.StatusOK {
		w.Fatalf("%s: %s\n%s", url, answer.Status, body)
	}
	return string(body)
}

func TestDetachedMonitorServesHTTP(t *testing.T) {
	w := newWorld(t)
	said := w.finish(w.start("start", "--detach", "--http", "0"), 0)
	found := metricsURL.FindStringSubmatch(said)
	if found == nil {
		t.Fatalf("no address in %q", said)
	}
	w.run("open", "A")
	w.run("send", "A", "one")
	w.wantText(w.get(found[1]+"/metrics"), `zcom_queue_messages{queue="A"} 1`, `zcom_processes{state="running"} 1`)
	w.run("read", "A", "--count", "1")
	w.wantText(w.get(found[1]+"/healthz"), "ok")
	w.wantText(w.get(found[1]+"/debug/pprof/"), "goroutine")
	w.run("stop")
}

func TestHTTPAddressThatCannotBeUsed(t *testing.T) {
	w := newWorld(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	defer func() { w.must(taken.Close()) }()
	for _, detach := range []string{"--detach=false", "--detach"} {
		w.wantText(w.finish(w.start("start", detach, "--http", taken.Addr().String()), 1), "address already in use; give --http another")
		if !w.empty() {
			t.Errorf("%s left a segment", detach)
		}
	}
	w.wantText(w.finish(w.start("start", "--http", "localhost"), 2), "give a port")
}
