package ldm

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
	"github.com/zcomrt/zcom/tables/tpf"
)

// This is the work of TPF's communications source: whoever brings a terminal's input, the
// monitor or a multiplexer, looks up who gets it, and runs the log processor if that does.
// One goroutine at a time brings any one terminal's input and status, in order.
//
// An application is told of a login after the tables have it, and of a logout before.
// So a death can make it hear of a logout twice, or alone, but never miss one.

// routed deals with l, which is input or status from the terminal at l.from, if the log
// processor routes that. It reports whether the ordinary receivers are to do without.
func (p *Program) routed(ctx context.Context, l letter, data []byte) (d delivery, taken bool, err error) {
	if len(p.a.rcbs) == 0 || l.Request == ControlWrite {
		return d, false, nil
	}
	var st standing
	err = p.a.query(func(s snapshot) (err error) { st, err = s.standingOf(l.from); return err })
	switch {
	case err != nil:
	case l.Type == TypeStatus && l.Status != 0:
		if st.session != 0 { // Even if it is no longer routed.
			_, err = p.turnOver(ctx, st, 0, l.Status)
		}
	case st.routed:
		if st.session != l.Session { // It is the first news of this connection.
			st, err = p.turnOver(ctx, st, l.Session, StatusIsDown|StatusDisconnected)
		}
		if taken = l.Type == TypeInput; taken && err == nil {
			d, err = p.route(ctx, &st, l, data)
		}
	}
	if errors.Is(err, ErrStale) { // The terminal has been deleted.
		return delivery{}, false, nil
	}
	return d, taken, err
}

// turnOver leaves nothing of a terminal's last connection, and begins session, unless that is 0.
func (p *Program) turnOver(ctx context.Context, was standing, session uint32, status int16) (st standing, err error) {
	if was.session != 0 || was.permanent == 0 {
		if err := p.tellLogout(ctx, &was, status); err != nil {
			return st, err
		}
	}
	var purged int
	st, err = p.a.amendLogin(ctx, was.addr, func(e *edit, st *standing) error {
		purge := st.session != 0 && !e.keeps(st.terminal)
		if purged = 0; purge {
			purged = int(e.rcbs[st.index].unsolicited.QNMSG)
		}
		return errors.Join(e.forget(st.terminal, session, purge), e.enrol(st, st.permanent))
	})
	if err != nil {
		return st, err
	}
	shm.CrashPoint("logon.turned")
	if p.a.count(countDiscarded, purged); session == 0 {
		return st, nil
	}
	p.remind(st.addr)
	_, err = p.tellLogin(ctx, &st)
	return st, err
}

// keeps reports whether a terminal's next connection may have what was meant for its last.
func (s snapshot) keeps(t terminal) bool {
	if record := s.lterm(t.circuit); record != nil {
		return record.Flags&tables.LTERMRestart != 0
	}
	port := int(get(s, &t.ptt.Port))
	return port < len(s.block.Ports()) && get(s, &s.block.Ports()[port].Flags)&tables.PortKeep != 0
}

// route gives input to the application or to the log processor.
func (p *Program) route(ctx context.Context, st *standing, l letter, data []byte) (delivery, error) {
	available := st.app.active && st.app.editor != 0
	isLog := len(data) >= 3 && bytes.EqualFold(data[:3], []byte("LOG"))
	switch {
	case st.ant == 0, isLog && (!st.signedIn || !available):
		return p.processLog(ctx, st, data)
	case !available:
		p.a.count(countUnheard, 1)
		return delivery{heard: true}, p.say(ctx, st, replyUnavailable)
	case st.app.flags&tables.RCATAM0SG != 0:
		data = tpf.AppendAM0SG(nil, tpf.Message{
			Origin: LNIATA(st.addr), Text: data, EBCDIC: st.app.flags&tables.RCATEBCDIC != 0, RecordSize: int(st.app.records),
		})
	}
	return p.toApplication(ctx, st, l, data)
}

// toApplication sends l to st's application in the place of a primary receiver. Input
// goes to the terminal's shared receivers too.
func (p *Program) toApplication(ctx context.Context, st *standing, l letter, data []byte) (d delivery, err error) {
	if st.app.editor == 0 {
		return d, nil
	}
	l.from, l.call, l.Session = st.addr, uint64(st.login.stamp), st.session
	editor := tables.Addr{ZLU: st.app.editor.ZLU(), ZCS: uint16(st.app.editor.generation())}
	find := func(s snapshot) (audience, error) {
		of, err := s.terminalAudience(st.terminal, RoleNormal)
		if l.Type != TypeInput {
			of = audience{circuit: of.circuit}
		}
		of.application = editor
		return of, err
	}
	err = p.insist(ctx, 0, func() (err error) {
		d, err = p.post.broadcast(find, &l, data, nil)
		return err
	})
	return d, err
}

func (p *Program) tellLogin(ctx context.Context, st *standing) (delivery, error) {
	return p.toApplication(ctx, st, letter{Envelope: Envelope{Type: TypeStatus, Request: LoggedIn}}, nil)
}

// logoutLetter passes the queue's limit, so that a terminal can leave an application that is
// stuck. There is at most one for each login, and those wait their turn.
func logoutLetter(status int16) letter {
	return letter{Envelope: Envelope{Type: TypeStatus, Request: LoggedOut, Status: status}, exempt: true}
}

func (p *Program) tellLogout(ctx context.Context, st *standing, status int16) error {
	_, err := p.toApplication(ctx, st, logoutLetter(status), nil)
	shm.CrashPoint("logon.leaving")
	return err
}

// tellDeleted tells an application, if there is room, that its terminal has been deleted.
func (a *Attachment) tellDeleted(was *standing) {
	if was.app.editor == 0 || a.enter(true) != nil {
		return
	}
	defer a.life.RUnlock()
	l := logoutLetter(StatusIsDown | StatusNoTerminal)
	l.from, l.call, l.Session = was.addr, uint64(was.login.stamp), was.session
	_, _ = a.notices.fanOut([]Subscriber{{Addr: was.app.editor, Lossy: true}}, l, nil, nil) // A miss is counted.
}

// say sends the log processor's own lines to a terminal, and waits until the monitor has
// them, so that nothing that follows can overtake them. A looped terminal gets none, as
// it would only send them back.
func (p *Program) say(ctx context.Context, st *standing, lines ...string) error {
	if st.session == 0 {
		return nil
	}
	for _, text := range lines {
		err := p.insist(ctx, st.addr, func() error { return p.tell(st, text) })
		if errors.Is(err, ErrUnavailable) { // It is disabled, or its multiplexer has gone.
			return nil
		} else if err != nil {
			return err
		}
	}
	shm.CrashPoint("logon.said")
	if p.seat != nobody { // A multiplexer's lines go to its outbound queue.
		return nil
	}
	last := p.post.lastMark(p.a.systemAddr(p.a.exchangeQueue()))
	for nap := 10 * time.Microsecond; !p.a.consumed(last) && ctx.Err() == nil; nap = min(2*nap, 50*time.Millisecond) {
		time.Sleep(nap)
	}
	return ctx.Err()
}

// tell makes one attempt at one line.
func (p *Program) tell(st *standing, text string) error {
	l := letter{from: LogProcessor, size: len(text), terminal: terminalOptions{session: st.session, own: true}}
	_, err := p.transmit(st.addr, l, []byte(text))
	return err
}

// lastMark returns the place of the last message sent to an address.
func (p *post) lastMark(to Addr) Mark {
	b, err := p.lock(to)
	if err != nil {
		return Mark{}
	}
	defer b.unlock()
	if b.lane == nil {
		return Mark{}
	}
	return Mark{newTag(tagMessage, b.index, b.w.Tail().Count()-1), b.target.addr}
}

// Application returns the queue that a circuit's input is routed to, or 0.
func (x *Exchange) Application(at Place) Addr {
	var st standing
	if addr := x.routable(at); addr != 0 {
		_ = x.a.inspect(func(s snapshot) (err error) { st, err = s.standingOf(addr); return err }) // Input meets any error.
	}
	return st.app.editor
}
