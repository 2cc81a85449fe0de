package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"runtime/pprof"
	"slices"
	"strconv"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// call makes a call, whose reply must say want.
func call(ctx context.Context, p *zcom.Program, to zcom.Addr, text, want string) error {
	m, err := p.Call(ctx, to, []byte(text))
	if err == nil && string(m.Data) != want {
		err = fmt.Errorf("the reply to %.20q is %.20q, want %.20q", text, m.Data, want)
	}
	return err
}

func TestCallGetsItsReplyApartFromTheQueue(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		me, server := w.Open("", zcom.Limit(1)), w.Open("S")
		w.Send(server, me.Addr(), "unrelated")
		var reply *zcom.Message
		task := rig.Go(t, func() (err error) {
			reply, err = me.Call(w.Ctx, server.Addr(), []byte(pad("ask")), zcom.Tags(1, 2))
			return err
		})
		request := w.Read(server, pad("ask"))
		rig.Equal(t, "the request's From", request.From, me.Addr())
		rig.Equal(t, "the request's Tags", request.Tags, [2]uint16{1, 2})
		rig.OK(t, server.Reply(w.Ctx, request, []byte(pad("answer")), zcom.Tags(3, 4)))
		rig.OK(t, task.Wait())
		rig.Equal(t, "the reply's From", reply.From, server.Addr())
		rig.Equal(t, "the reply's Tags", reply.Tags, [2]uint16{3, 4})
		rig.Equal(t, "the reply's Type", reply.Type, zcom.TypeData)
		w.Drain(me, "unrelated")
		rig.OK(t, w.Sys.Close())
		rig.Equal(t, "the reply", string(reply.Data), pad("answer"))
	})
}

func TestThousandsOfCallsAreOpenAtOnce(t *testing.T) {
	calls := effort.Scale(5000, 500)
	w := rig.New(t)
	me, server := w.Open(""), w.Open("S")
	threads := pprof.Lookup("threadcreate").Count()
	results := make(chan error, calls)
	for n := range calls {
		go func() { results <- call(w.Ctx, me, server.Addr(), strconv.Itoa(n), "re "+strconv.Itoa(n)) }()
	}
	requests := make([]*zcom.Message, calls)
	for n := range requests {
		var err error
		requests[n], err = server.Read(w.Ctx)
		rig.OK(t, err)
	}
	for _, m := range slices.Backward(requests) {
		rig.OK(t, server.Reply(w.Ctx, m, append([]byte("re "), m.Data...)))
	}
	for range calls {
		rig.OK(t, <-results)
	}
	if more := pprof.Lookup("threadcreate").Count() - threads; more > calls/5 {
		t.Errorf("%d calls took %d threads", calls, more)
	}
}

func TestCallOutlastsItsServer(t *testing.T) {
	w := rig.New(t)
	me, first := w.Open(""), w.Puppet("S")
	to := w.Lookup("S")
	task := rig.Go(t, func() error { return call(w.Ctx, me, to, "ask", "from the successor") })
	rig.Equal(t, "request", first.Do("next"), "ask")
	first.Kill()
	second := w.Puppet("S")
	rig.Equal(t, "request", second.Do("next"), "ask")
	second.Do("reply", "from the successor")
	rig.OK(t, task.Wait())
}

func TestCallEndsWithItsQueue(t *testing.T) {
	for _, read := range []bool{false, true} {
		w := rig.New(t)
		me, server := w.Open(""), w.Open("S")
		task := rig.Blocked(t, func() error { return call(w.Ctx, me, server.Addr(), "ask", "") })
		if read {
			w.Read(server, "ask")
		}
		rig.OK(t, server.Delete())
		rig.Fails(t, task.Wait(), zcom.ErrStale)
	}
}

func TestCallEndsWhenAnAnonymousServerDies(t *testing.T) {
	w := rig.New(t)
	me, server := w.Open("ME"), w.Puppet("")
	server.Do("send", "ME", "here")
	to := w.Read(me, "here").From
	task := rig.Go(t, func() error { return call(w.Ctx, me, to, "ask", "") })
	server.Do("read")
	server.Kill()
	rig.Fails(t, task.Wait(), zcom.ErrStale)
}

func TestReplyBeforeDeleteIsDelivered(t *testing.T) {
	w := rig.New(t)
	me := w.Open("")
	for range 200 {
		server := w.Open("")
		task := rig.Go(t, func() error { return call(w.Ctx, me, server.Addr(), "ask", "bye") })
		rig.OK(t, errors.Join(server.Reply(w.Ctx, w.Read(server, "ask"), []byte("bye")), server.Delete()))
		rig.OK(t, task.Wait())
	}
}

func TestMovedCallIsAnsweredFromItsNewQueue(t *testing.T) {
	w := rig.New(t)
	me, front, back := w.Open(""), w.Open("FRONT"), w.Open("BACK")
	task := rig.Blocked(t, func() error { return call(w.Ctx, me, front.Addr(), "ask", "answer") })
	rig.OK(t, front.Move(w.Ctx, back.Addr()))
	rig.OK(t, back.Reply(w.Ctx, w.Read(back, "ask"), []byte("answer")))
	rig.OK(t, task.Wait())

	task = rig.Blocked(t, func() error { return call(w.Ctx, me, front.Addr(), "ask", "") })
	rig.OK(t, errors.Join(front.Move(w.Ctx, back.Addr()), back.Delete()))
	rig.Fails(t, task.Wait(), zcom.ErrStale)
}

func TestLateReplyIsCountedAndGoesToNobodyElse(t *testing.T) {
	w := rig.New(t)
	me, server := w.Open(""), w.Open("S")
	ctx, cancel := context.WithCancel(w.Ctx)
	task := rig.Go(t, func() error { return call(ctx, me, server.Addr(), "cancelled", "") })
	cancelled := w.Read(server, "cancelled")
	cancel()
	rig.Fails(t, task.Wait(), context.Canceled)
	rig.OK(t, server.Reply(w.Ctx, cancelled, []byte("late")))
	child.Until(t, "the late reply is counted", func() bool { return w.Status().Counters.LateReplies == 1 })
	w.Drain(me)

	// The successor has the dead caller's name, and makes its own first call.
	caller := w.Puppet("CALLER")
	caller.Begin("call", "S", "old")
	old := w.Read(server, "old")
	caller.Kill()
	caller = w.Puppet("CALLER")
	caller.Begin("call", "S", "new")
	fresh := w.Read(server, "new")
	rig.OK(t, server.Reply(w.Ctx, old, []byte("for the dead")))
	rig.OK(t, server.Reply(w.Ctx, fresh, []byte("for the living")))
	rig.Equal(t, "reply", caller.Answer(), "for the living")
	rig.Equal(t, "LateReplies", w.Status().Counters.LateReplies, 2)
}

func TestSendModesRespondAsAsked(t *testing.T) {
	for _, c := range []struct {
		mode                           zcom.Mode
		onSuccess, onFailure, withData bool
	}{
		{zcom.Never, false, false, false},
		{zcom.OnFailure, false, true, false},
		{zcom.Always, true, true, false},
		{zcom.OnFailureWithData, false, true, true},
		{zcom.AlwaysWithData, true, true, true},
	} {
		t.Run(fmt.Sprint("mode", c.mode), func(t *testing.T) {
			bothSizes(t, func(t *testing.T, pad func(string) string) {
				w := rig.New(t)
				me, q := w.Open(""), w.Open("Q")
				expect := func(wanted bool, text string, status int) {
					t.Helper()
					if !c.withData {
						text = ""
					}
					if wanted {
						m := w.Read(me, text)
						if m.Type != zcom.TypeResponse || m.Status != status || m.Tags != [2]uint16{5, 6} || m.From != q.Addr() {
							t.Fatalf("response = %+v, want status %d and the tags, from %v", m, status, q.Addr())
						}
					}
					w.Drain(me)
				}
				for _, text := range []string{"read", "acknowledged", "deleted"} {
					rig.OK(t, me.Send(w.Ctx, q.Addr(), []byte(pad(text)), zcom.Respond(c.mode), zcom.Tags(5, 6)))
				}
				w.Read(q, pad("read"))
				expect(c.onSuccess, pad("read"), 0)
				r := w.Receiver(q)
				w.Next(r, pad("acknowledged"))
				w.Drain(me)
				rig.OK(t, r.Ack())
				expect(c.onSuccess, pad("acknowledged"), 0)
				rig.OK(t, q.Delete())
				expect(c.onFailure, pad("deleted"), zcom.Code(zcom.ErrStale))
			})
		})
	}
}

func TestResponseGoesToFromEvenIfThatIsFull(t *testing.T) {
	w := rig.New(t)
	me, other, q := w.Open(""), w.Open("", zcom.Limit(1)), w.Open("Q")
	w.Send(me, other.Addr(), "fills it")
	rig.OK(t, me.Send(w.Ctx, q.Addr(), []byte("x"), zcom.From(other.Addr()), zcom.Respond(zcom.AlwaysWithData)))
	w.Read(q, "x")
	rig.Equal(t, "Queued", w.Stat(other.Addr()).Queued, 2)
	rig.Equal(t, "LostResponses", w.Status().Counters.LostResponses, 0)
	w.Drain(me)
}

func TestByWaitingReturnsWhenTheMessageIsConsumed(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q")
	send := func() error { return me.Send(w.Ctx, q.Addr(), []byte("x"), zcom.Respond(zcom.ByWaiting)) }
	task := rig.Blocked(t, send)
	m := w.Read(q, "x")
	rig.OK(t, task.Wait())
	rig.OK(t, q.Reply(w.Ctx, m, []byte("a plain answer")))
	w.Drain(me, "a plain answer")

	task = rig.Blocked(t, send)
	rig.OK(t, q.Delete())
	rig.Fails(t, task.Wait(), zcom.ErrStale)
	w.Drain(me)
}
