package ldm

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"unsafe"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
	"github.com/zcomrt/zcom/tables/tpf"
)

// specimen returns the hall as a specimen that is to be damaged only in the log
// processor's tables, its RCBs and the headers of its unsolicited messages.
func (h hall) specimen() specimen {
	sp := specimen{image: append([]byte{}, h.mem...), dir: filepath.Dir(h.Path), use: ordeal.useHall}
	add := func(b []byte) {
		for at := 0; at < len(b); at += 8 {
			sp.spots = append(sp.spots, h.offsetOf(b)+at)
		}
	}
	for n := antCRED; n <= antHOST; n++ {
		r := h.rcat(n)
		add(shm.Bytes(h.ant(n)))
		add(shm.Bytes(r)[:unsafe.Offsetof(r.Editor)+unsafe.Sizeof(r.Editor)])
		add(r.EditorName[:8])
		add(shm.Bytes(&r.Terminals[0]))
	}
	for i := range h.rcbs {
		add(shm.Bytes(&h.block.WGTA()[i]))
		add(shm.Bytes(&h.block.RVT()[i]))
		add(shm.Bytes(&h.rcbs[i])[:unsafe.Offsetof(h.rcbs[i].work)])
	}
	for _, block := range h.blocks(tagKept) {
		add(h.body(block)[:16])
	}
	return sp
}

// useHall is the application, the operators and the administrator.
func (o ordeal) useHall() {
	var err error
	if o.p, err = o.Open("Q", OpenOptions{}); !o.ok(err) {
		return
	}
	defer o.p.Close()
	o.ok(errOf(o.Applications()))
	o.ok(errOf(o.Logons("CRED")))
	o.ok(errors.Join(o.SetActive("HOST", false), o.SetActive("HOST", true)))
	list, err := o.Logons("")
	o.ok(err)
	for _, l := range list {
		o.ok(o.p.SendUnsolicited(l.Terminal, make([]byte, 300)))
		if l.SignedIn {
			o.ok(errOf(o.p.RCB(l.Login)))
			o.ok(o.p.UpdateRCB(l.Login, 8, make([]byte, 8)))
			o.ok(o.p.TrySend(LogProcessor, fmt.Appendf(nil, "SIGNOUT %X", LNIATA(l.Terminal)), SendOptions{}))
		}
	}
	if o.ok(o.BecomeMonitor()) {
		o.operate()
	}
}

// operate carries on with each connection, ends it, and changes the terminals. No input has a
// time limit, so one that damage makes wait for ever is a hang.
func (o ordeal) operate() {
	x, _, err := o.OpenExchange()
	if !o.ok(err) {
		return
	}
	_, places := x.Survey()
	x.Obeyed()
	ctx, cancel := context.WithCancel(o.t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer cancel()
	writer.Go(func() { discardOutput(ctx, x) })
	x.Remind()
	for _, at := range places {
		session := x.Unannounced(at.Circuit)
		x.SetState(at.Circuit, tables.StateUp, true)
		o.ok(errOf(o.p.Broadcast(nil)))
		for _, text := range []string{"hello", "LOGU MENU", "LOGU", "LOGP SMPA", "LOGI BOOK", string(payload(1, 900)), "LOGO", "LOGI CRED", "LOGI HOST"} {
			x.Application(at)
			_, _, err := x.Input(ctx, Input{Place: at, Session: session, Data: []byte(text)})
			o.ok(err)
		}
		o.answerAll(ctx)
		if at.ZLU != 1 { // That is deleted with all that it has.
			o.ok(x.Announce(ctx, at, session, StatusIsDown))
			x.Ended(at.Circuit)
		}
	}
	// Each of these waits for the writer to obey it.
	o.ok(errOf(o.AddTerminal(ctx, TerminalConfig{})))
	o.ok(o.MoveTerminal(ctx, o.find("3"), 0, 1))
	for _, name := range []string{"1", "2", "3", "4"} {
		o.ok(o.DeleteTerminal(ctx, o.find(name)))
	}
}

func discardOutput(ctx context.Context, x *Exchange) {
	for ctx.Err() == nil {
		switch _, err := x.Next(ctx); {
		case err == nil:
			x.Finish(0)
		case errors.Is(err, ErrReshaped):
			x.Survey()
			x.Obeyed()
		default:
			x.Recount()
		}
	}
}

// answerAll routes an answer to all the input that the application has.
func (o ordeal) answerAll(ctx context.Context) {
	for m, err := tryRead(o.p); o.ok(err); m, err = tryRead(o.p) {
		if m.Type == TypeInput {
			o.ok(o.p.Route(ctx, m.RCPL().Reply(), tpf.AppendAM0SG(nil, tpf.Message{Output: true, Text: []byte("yes")}), SendOptions{}))
		}
	}
}

func TestDamagedLoginsGiveErrorsOnly(t *testing.T) {
	newHall(t).specimen().damageAtRandom(t)
}
