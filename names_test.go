package zcom_test

import (
	"context"
	"regexp"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestErrorsGiveNamesAndNotNumbers(t *testing.T) {
	w := rig.New(t, "Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0", "Terminal-Definition",
		`Term 1 0:0 LOOP.TERM 0 0 1 0 0 0 0 "Till"`)
	me, full, till := w.Open("ME"), w.Open("FULL\x1b", zcom.Limit(1)), w.Lookup("1")
	news, err := w.Sys.Topic("NEWS")
	rig.OK(t, err)
	rig.OK(t, full.Subscribe(news))
	rig.OK(t, me.TrySend(news, nil))
	rig.OK(t, w.Open("FRONT").Map(me.Addr()))
	tx := me.Begin()
	for range 2 {
		rig.OK(t, tx.Put(full.Addr(), nil))
	}
	mapped := w.Open("MAPPED")
	call := rig.Blocked(t, func() error { return failure(me.Call(context.Background(), mapped.Addr(), nil)) })
	rig.OK(t, failure(mapped.Peek(w.Ctx)))
	rig.OK(t, mapped.Map(me.Addr()))

	for _, c := range []struct {
		err  error
		want string
	}{
		{me.TrySend(news, nil), `receiver "FULL\x1b": the queue is at its limit`},
		{tx.Commit(w.Ctx), `2 messages for "FULL\x1b"`},
		{me.Send(w.Ctx, news, nil, zcom.Respond(zcom.ByWaiting)), `topic "NEWS"`},
		{me.Map(w.Lookup("FRONT")), `mapping "ME" to "FRONT"`},
		{me.Subscribe(full.Addr()), `"FULL\x1b" is a program's queue`},
		{call.Wait(), `the queue "MAPPED" was deleted or mapped`},
		{failure(w.Sys.Terminal(me.Addr())), `"ME" is not a terminal`},
		{failure(w.Sys.Stat(till)), `1 ("Till") is a terminal`},
	} {
		if c.err == nil || regexp.MustCompile(`\d:\d`).MatchString(c.err.Error()) {
			t.Fatalf("error = %v, want %s and no address", c.err, c.want)
		}
		rig.Mentions(t, c.err.Error(), c.want)
	}
}

func TestBusyQueueAdvisesWhatWouldHelp(t *testing.T) {
	w := rig.New(t)
	w.Open("SOLE")
	w.Open("POOL", zcom.Shared())
	rig.Fails(t, failure(w.Sys.Open("SOLE", zcom.Shared())), zcom.ErrBusy, "have every reader open it as shared")
	rig.Fails(t, failure(w.Sys.Open("POOL")), zcom.ErrBusy, "open it as shared too")
}
