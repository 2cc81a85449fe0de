package logon_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"unsafe"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/logon"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
	"github.com/zcomrt/zcom/tables/tpf"
)

// Only the log processor's tables, its RCBs and the headers of its unsolicited messages are damaged.
func TestDamagedLoginsGiveErrorsOnly(t *testing.T) {
	s, _ := withLogins(t)
	image := s.Image(func(o fixture.Trial) { trial{Trial: o}.run() })
	for n := antCRED; n <= antHOST; n++ {
		r := rcat(s, n)
		image.Expose(shm.Bytes(ant(s, n)), shm.Bytes(r)[:unsafe.Offsetof(r.Editor)+unsafe.Sizeof(r.Editor)], r.EditorName[:8], shm.Bytes(&r.Terminals[0]))
	}
	for i := range s.Tables.WGTA() {
		image.Expose(shm.Bytes(&s.Tables.WGTA()[i]), shm.Bytes(&s.Tables.RVT()[i]), s.Logons.RCBHeader(i))
	}
	for _, block := range s.Blocks("table") {
		image.Expose(s.Body(block)[:16])
	}
	image.DamageAtRandom(t)
}

// A trial uses the log processor of a damaged system.
type trial struct {
	fixture.Trial
	p *ldm.Program
}

// run is the application, the operators and the administrator.
func (o trial) run() {
	var err error
	if o.p, err = o.Open("Q", queue.OpenOptions{}); !o.OK(err) {
		return
	}
	defer o.p.Close()
	o.OK(fixture.ErrOf(o.Logons.Applications()))
	o.OK(fixture.ErrOf(o.Logons.List("CRED")))
	o.OK(errors.Join(o.Logons.SetActive("HOST", false), o.Logons.SetActive("HOST", true)))
	list, err := o.Logons.List("")
	o.OK(err)
	for _, l := range list {
		o.OK(o.p.Logons.SendUnsolicited(l.Terminal, make([]byte, 300)))
		if l.SignedIn {
			o.OK(fixture.ErrOf(o.p.Logons.RCB(l.Login)))
			o.OK(o.p.Logons.UpdateRCB(l.Login, 8, make([]byte, 8)))
			o.OK(o.p.TrySend(msg.LogProcessor, fmt.Appendf(nil, "SIGNOUT %X", logon.LNIATA(l.Terminal)), msg.SendOptions{}))
		}
	}
	if o.OK(o.Assume(queue.Monitor)) {
		o.operate()
	}
}

// operate carries on with each connection, ends it, and changes the terminals. No input has a
// time limit, so one that damage makes wait for ever is a hang.
func (o trial) operate() {
	x, _, err := o.ServeTerminals()
	if !o.OK(err) {
		return
	}
	_, places := x.Survey()
	x.Obeyed()
	ctx, cancel := context.WithCancel(o.T.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer cancel()
	writer.Go(func() { fixture.DiscardOutput(ctx, x) })
	o.Logons.Client(x.Client()).Remind()
	for _, at := range places {
		session := x.Unannounced(at.PTT)
		x.SetState(at.PTT, tables.StateUp, true)
		o.OK(fixture.ErrOf(o.p.Logons.Broadcast(nil)))
		for _, text := range []string{"hello", "LOGU MENU", "LOGU", "LOGP SMPA", "LOGI BOOK", string(fixture.Payload(1, 900)), "LOGO", "LOGI CRED", "LOGI HOST"} {
			o.Logons.ApplicationAt(x, at)
			_, _, err := x.Input(ctx, terminal.Input{Place: at, Session: session, Data: []byte(text)})
			o.OK(err)
		}
		o.answerAll(ctx)
		if at.ZLU != 1 { // That is deleted with all that it has.
			o.OK(x.Announce(ctx, at, session, msg.StatusIsDown))
			x.Ended(at.PTT)
		}
	}
	// Each of these waits for the writer to obey it.
	o.OK(fixture.ErrOf(o.Terminals.AddTerminal(ctx, terminal.TerminalConfig{})))
	o.OK(o.Terminals.MoveTerminal(ctx, o.Find("3"), 0, 1))
	for _, name := range []string{"1", "2", "3", "4"} {
		o.OK(o.Terminals.DeleteTerminal(ctx, o.Find(name)))
	}
}

// answerAll routes an answer to all the input that the application has.
func (o trial) answerAll(ctx context.Context) {
	for m, err := fixture.TryRead(o.p); o.OK(err); m, err = fixture.TryRead(o.p) {
		if m.Type == msg.TypeInput {
			o.OK(o.p.Logons.Route(ctx, logon.RCPL(&m).Reply(), tpf.AppendAM0SG(nil, tpf.Message{Output: true, Text: []byte("yes")}), msg.SendOptions{}))
		}
	}
}
