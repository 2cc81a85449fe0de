package logon

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// Start fills in the applications' checksums and the terminals' addresses, and begins the permanent logins.
func (lp *Logons) Start() (err error) {
	for i := range lp.core.Tables.RCAT() {
		editor := &lp.core.Tables.RCAT()[i].Editor
		*editor = lp.core.ResolveReceiver(*editor)
	}
	for zlu := uint16(1); zlu < lp.core.FirstProgram && lp.Present() && err == nil; zlu++ {
		err = lp.amend(func(e edit) error {
			if t, err := e.At(zlu); err == nil && t.Addr != 0 { // The audit reports a broken link.
				e.initTerminal(t)
				if st, err := e.loginState(t); err == nil && st.permanent != 0 {
					_ = e.setLogin(&st, st.permanent) // The audit reports this failure too.
				}
			}
			return nil
		})
	}
	return err
}

// Added gives a new terminal its entries.
func (lp *Logons) Added(e terminal.Edit, t terminal.Ref) { lp.edit(e.Change).initTerminal(t) }

// Deleting ends a terminal's login and clears its entries. tell notifies the application, if its queue has room.
func (lp *Logons) Deleting(change terminal.Edit, t terminal.Ref) (tell func(), err error) {
	e := lp.edit(change.Change)
	was, err := e.loginState(t)
	if err == nil && t.LTTIndex < len(e.rcbs) {
		err = errors.Join(e.setLogin(new(was), 0), e.resetRCB(t, 0, true))
		set(e, &e.Tables.WGTA()[t.LTTIndex], tables.WGTA{})
		set(e, &e.Tables.RVT()[t.LTTIndex], tables.RVT{})
	}
	return func() {
		if was.app.editor == 0 {
			return
		}
		h := was.header(logout(msg.StatusIsDown | msg.StatusNoTerminal))
		_ = lp.core.Notify(func(_ queue.Snapshot, list []queue.Subscriber) ([]queue.Subscriber, error) {
			return append(list, queue.Subscriber{Addr: was.app.editor}), nil
		}, &h, nil, false) // A miss is counted.
	}, err
}

// IsApplication reports whether the program at addr serves an application.
func (lp *Logons) IsApplication(s terminal.View, addr msg.Addr) bool {
	return lp.view(s.Snapshot).applicationOf(addr) != 0
}

// References yields the queues of unsolicited messages.
func (lp *Logons) References(yield func(queue.Reference) bool) {
	for i := range lp.rcbs {
		name := func() string {
			return fmt.Sprint("the queue of unsolicited messages of terminal ", lp.core.Tables.LTT(i).LTZLU)
		}
		if !yield(queue.Reference{Chain: &lp.rcbs[i].unsolicited, Place: saved.Place{Kind: saved.InUnsolicited, Index: i}, Name: name}) {
			return
		}
	}
}

// SaveState adds the routing control blocks. The logins themselves are in the tables.
func (lp *Logons) SaveState(state *saved.State) {
	for i := range lp.rcbs {
		r, q := &lp.rcbs[i], &lp.rcbs[i].unsolicited
		state.Logins = append(state.Logins, saved.Login{
			Serial: r.serial, Session: r.session, Work: bytes.TrimRight(r.work[:], "\x00"), Limit: q.QLIMIT, Peak: q.QMMAX, Total: q.QTMSG,
		})
	}
}

// Restore puts the routing control blocks back.
func (lp *Logons) Restore(r *queue.Restoring) error {
	if len(r.State.Logins) != len(lp.rcbs) {
		return saved.ErrMismatch
	}
	for i, l := range r.State.Logins {
		lp.rcbs[i] = rcb{serial: l.Serial, session: l.Session, unsolicited: tables.QueueHeader{QLIMIT: l.Limit, QMMAX: l.Peak, QTMSG: l.Total}}
		copy(lp.rcbs[i].work[:], l.Work)
		if w := &lp.core.Tables.WGTA()[i]; w.RCB != 0 { // The area may have moved.
			w.RCB = uint32(lp.core.OffsetOf(shm.Bytes(&lp.rcbs[i])))
		}
	}
	return nil
}
