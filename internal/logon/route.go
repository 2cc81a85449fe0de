package logon

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
	"github.com/zcomrt/zcom/tables/tpf"
)

// This file does the work of TPF's communications source. The monitor or multiplexer that
// brings a terminal's input looks up who gets it, and runs the log processor if the input is a
// command. Only one goroutine at a time brings any one terminal's input and status, in order.
//
// An application is told of a login after the tables change, and of a logout before they do. So
// after a death it may hear of a logout twice, or without its login, but it never misses a logout.

// RouteInput handles input or status from the terminal at h.From, if the log processor routes
// that terminal. If it reports taken, the terminal's ordinary receivers must not get the message.
func (lp *Logons) RouteInput(ctx context.Context, by *terminal.Client, h msg.Outgoing, data []byte) (r queue.Receipt, taken bool, err error) {
	if !lp.Present() || h.Request == msg.ControlWrite {
		return r, false, nil
	}
	c := lp.Client(by)
	var st loginState
	err = lp.query(func(s view) (err error) { st, err = s.loginStateOf(h.From); return err })
	switch {
	case err != nil:
	case h.Type == msg.TypeStatus && h.Status != 0:
		if st.session != 0 { // End the session even if the terminal is no longer routed.
			_, err = c.newSession(ctx, st, 0, h.Status)
		}
	case st.routed && st.session != h.Session && by.Hasty():
		err = terminal.ErrMustWait
	case st.routed:
		if st.session != h.Session { // It is the first news of this connection.
			st, err = c.newSession(ctx, st, h.Session, msg.StatusIsDown|msg.StatusDisconnected)
		}
		if taken = h.Type == msg.TypeInput; taken && err == nil {
			r, err = c.route(ctx, &st, h, data)
		}
	}
	if errors.Is(err, errs.Stale) { // The terminal has been deleted.
		return queue.Receipt{}, false, nil
	}
	return r, taken, err
}

// newSession ends the login of a terminal's last session and clears its RCB. Unless session
// is 0, it then begins that session.
func (c Client) newSession(ctx context.Context, was loginState, session uint32, status int16) (st loginState, err error) {
	if was.session != 0 || was.permanent == 0 {
		if err := c.tellLogout(ctx, &was, status); err != nil {
			return st, err
		}
	}
	var purged int
	st, err = c.lp.amendLogin(ctx, was.Addr, func(e edit, st *loginState) error {
		purge := st.session != 0 && !e.KeepsOutput(st.Ref)
		if purged = 0; purge {
			purged = int(e.rcbs[st.LTTIndex].unsolicited.QNMSG)
		}
		return errors.Join(e.resetRCB(st.Ref, session, purge), e.setLogin(st, st.permanent))
	})
	if err != nil {
		return st, err
	}
	shm.CrashPoint("logon.turned")
	if c.lp.core.Count(queue.CountDiscarded, purged); session == 0 {
		return st, nil
	}
	c.remind(st.Addr)
	_, err = c.tellLogin(ctx, &st)
	return st, err
}

// route gives input to the application or to the log processor.
func (c Client) route(ctx context.Context, st *loginState, h msg.Outgoing, data []byte) (queue.Receipt, error) {
	available := st.app.active && st.app.editor != 0
	isLog := len(data) >= 3 && bytes.EqualFold(data[:3], []byte("LOG"))
	isCommand := st.ant == 0 || isLog && (!st.signedIn || !available)
	switch {
	case (isCommand || !available) && c.terminals.Hasty(): // A reply waits until the monitor has taken it.
		return queue.Receipt{}, terminal.ErrMustWait
	case isCommand:
		return c.obeyTerminal(ctx, st, data)
	case !available:
		c.lp.core.Count(queue.CountUnheard, 1)
		return queue.Receipt{Delivered: true}, c.reply(ctx, st, replyUnavailable)
	case st.app.flags&tables.RCATAM0SG != 0:
		data = tpf.AppendAM0SG(nil, tpf.Message{
			Origin: LNIATA(st.Addr), Text: data, EBCDIC: st.app.flags&tables.RCATEBCDIC != 0, RecordSize: int(st.app.records),
		})
	}
	return c.toApplication(ctx, st, h, data)
}

// toApplication sends h to st's application, which takes the place of the primary receiver.
// Input goes to the terminal's shared receivers too.
func (c Client) toApplication(ctx context.Context, st *loginState, h msg.Outgoing, data []byte) (queue.Receipt, error) {
	if st.app.editor == 0 {
		return queue.Receipt{}, nil
	}
	h = st.header(h)
	return c.terminals.Multicast(ctx, func(snapshot queue.Snapshot, list []queue.Subscriber) ([]queue.Subscriber, error) {
		s := c.lp.view(snapshot)
		of, _ := s.Audience(st.Ref, terminal.RoleNormal) // Every terminal has that role.
		if of.Primary = nil; h.Type != msg.TypeInput {
			of = queue.Audience{}
		}
		s.MarkInput(&h, st.PTTIndex)
		return s.Members(append(list, queue.Subscriber{Addr: st.app.editor}), of)
	}, &h, data)
}

// header returns h marked with st's terminal, login and session.
func (st *loginState) header(h msg.Outgoing) msg.Outgoing {
	h.From, h.Login, h.Session = st.Addr, uint64(st.login.stamp), st.session
	return h
}

// logout returns the header of a logout's status. It is exempt from the queue's limit, so that a terminal can
// leave a stuck application. That cannot flood the queue, since each logout follows a login, which is not exempt.
func logout(status int16) msg.Outgoing {
	return msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeStatus, Request: msg.LoggedOut, Status: status}, Exempt: true}
}

func (c Client) tellLogin(ctx context.Context, st *loginState) (queue.Receipt, error) {
	return c.toApplication(ctx, st, msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeStatus, Request: msg.LoggedIn}}, nil)
}

func (c Client) tellLogout(ctx context.Context, st *loginState, status int16) error {
	_, err := c.toApplication(ctx, st, logout(status), nil)
	shm.CrashPoint("logon.leaving")
	return err
}

// reply sends the log processor's own lines to a terminal, and waits until the monitor has taken them, so that the
// application's output cannot overtake them. A terminal on a loopback port gets none, as it would only send them back.
//
// It does not wait for the terminal, which may take no more output until its input has been read. Lines
// for which the terminal has no room are dropped and counted.
func (c Client) reply(ctx context.Context, st *loginState, lines ...string) error {
	if err := c.tryReply(ctx, st, lines...); !errors.Is(err, terminal.ErrNoRoomForLine) {
		return err
	}
	return nil
}

// tryReply is reply, but says if a line was dropped.
func (c Client) tryReply(ctx context.Context, st *loginState, lines ...string) (err error) {
	if st.session == 0 {
		return nil
	}
	var last queue.Receipt
	for i, text := range lines {
		switch last, err = c.p.SendItem(ctx, st.line(text)); {
		case errors.Is(err, errs.Unavailable): // It is disabled, or its multiplexer has gone.
			return nil
		case errors.Is(err, terminal.ErrNoRoomForLine):
			c.lp.core.Count(queue.CountFailedOutput, len(lines)-i)
			return err
		case err != nil:
			return err
		}
	}
	shm.CrashPoint("logon.said")
	core := c.lp.core
	if !c.terminals.Serving() || last.Mark.To != core.SystemAddr(queue.OutputQueue) { // The lines go through a multiplexer, so there is nothing to wait for here.
		return nil
	}
	return core.Await(ctx, 50*time.Millisecond, func() (bool, error) { return core.Consumed(last.Mark), nil })
}

// line returns one of the log processor's lines, as output to st's connection.
func (st *loginState) line(text string) queue.Item {
	h := msg.Outgoing{From: msg.LogProcessor, Output: msg.OutputOptions{Session: st.session, Own: true}}
	return queue.Item{To: st.Addr, Header: h, Data: []byte(text)}
}

// ApplicationAt returns the application queue that gets the input from a place, or 0.
func (lp *Logons) ApplicationAt(srv *terminal.Server, at terminal.Place) msg.Addr {
	var st loginState
	if addr := srv.Routable(at); addr != 0 {
		_ = lp.query(func(s view) (err error) { st, err = s.loginStateOf(addr); return err }) // The next input reports any error.
	}
	return st.app.editor
}
