package ldm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A terminal's unsolicited messages are a holding queue in its RCB. Each item is the
// sender's name, in four bytes, and the text.

const (
	// maxNotices bounds them, so that the journal can drop them all in one change.
	maxNotices = 255
	// operatorName is the sender of those from a program that is no application's.
	operatorName = "SMPA"
)

// A notice is an unsolicited message in the segment.
type notice struct {
	offset uint64
	block  []byte
	sender string
	text   []byte
}

func (n notice) from(sender string) bool { return sender == "" || n.sender == sender }

// noticesOf returns t's, oldest first.
func (s snapshot) noticesOf(t terminal) (list []notice, err error) {
	q := get(s, &s.rcbs[t.index].unsolicited)
	var next [8]byte
	for at := q.QHEAD; len(list) < int(min(q.QNMSG, maxNotices)); at = native.Uint64(next[:]) {
		block, err := s.kept(at)
		if err != nil {
			return nil, err
		}
		data := heldData(block)
		name := min(len(data), len(tables.ANT{}.Name))
		list = append(list, notice{at, block, tables.Text(data[:name]), data[name:]})
		s.read(next[:], block)
	}
	return list, nil
}

// purge drops the notices that doomed picks, and returns how many.
func (e *edit) purge(t terminal, doomed func(notice) bool) (dropped int, err error) {
	list, err := e.noticesOf(t)
	header := &e.rcbs[t.index].unsolicited
	if err != nil || len(list) == 0 {
		return 0, err
	}
	q, kept := get(e.snapshot, header), get(e.snapshot, &e.control.kept)
	q.QHEAD, q.QTAIL = 0, 0
	for _, n := range slices.Backward(list) {
		if doomed(n) {
			e.drop(n.offset)
			dropped, kept = dropped+1, kept-uint64(len(n.block))
			q.QNMSG, q.QBYTES = q.QNMSG-1, q.QBYTES-uint32(len(n.block))
			continue
		}
		e.write(n.block, native.AppendUint64(nil, q.QHEAD))
		if q.QHEAD = n.offset; q.QTAIL == 0 {
			q.QTAIL = n.offset
		}
	}
	set(e, header, q)
	set(e, &e.control.kept, kept)
	return dropped, nil
}

var errNotices = ErrFull.because(fmt.Errorf("the terminal has its most unsolicited messages, %d; "+
	"wait for its operator to enter LOGU or LOGP", maxNotices))

// SendUnsolicited queues text for a terminal's operator to ask for, and says so there.
func (p *Program) SendUnsolicited(addr Addr, text []byte) error { return p.notify(addr, 0, text) }

// notify is SendUnsolicited for one of the terminal's connections, or for any if session is 0.
func (p *Program) notify(addr Addr, session uint32, text []byte) error {
	if err := checkTerminalSize(len(text)); err != nil {
		return err
	}
	if p.post.isClosed() {
		return ErrClosed
	}
	err := p.a.amendTerminal(addr, func(e *edit, t terminal) error {
		switch st, err := e.standing(t); {
		case err != nil:
			return err
		case !st.routed:
			return ErrInvalid.because(fmt.Errorf(
				"the log processor does not serve terminal %s, so nobody there could enter LOGU; send it an ordinary message, or give its port Logon", e.label(t)))
		case session != 0 && session != st.session && !e.keeps(t):
			return ErrStale.because(fmt.Errorf("the connection of terminal %s that the RCPL came from has ended; forget that login", e.label(t)))
		}
		sender := []byte(operatorName)
		if ant := e.applicationOf(p.addr); ant != 0 {
			copy(sender, e.block.ANT()[ant-1].Name[:])
		}
		header := &e.rcbs[t.index].unsolicited
		q := *header
		if q.QLIMIT = maxNotices; q.QNMSG >= maxNotices {
			return errNotices
		}
		err := e.put(&q, append(sender, text...))
		set(e, header, q)
		return err
	})
	if err == nil {
		shm.CrashPoint("unsolicited.queued")
		p.remind(addr)
	}
	return err
}

// Broadcast is SendUnsolicited for each of the log processor's terminals that is connected.
// It returns how many have it. One that is full does not keep it from the others.
func (p *Program) Broadcast(text []byte) (sent int, err error) {
	if err := checkTerminalSize(len(text)); err != nil {
		return 0, err
	}
	list, err := p.a.connectedLogons()
	var full error
	refused := 0
	for _, addr := range list {
		switch failure := p.SendUnsolicited(addr, text); {
		case failure == nil:
			sent++
		case errors.Is(failure, ErrFull):
			full, refused = failure, refused+1
		case !errors.Is(failure, ErrStale) && !errors.Is(failure, ErrInvalid): // Or it has just been deleted or moved.
			return sent, failure
		}
	}
	if full != nil {
		err = fmt.Errorf("%d terminals have the message, and %d had no room: %w", sent, refused, full)
	}
	return sent, err
}

func (a *Attachment) connectedLogons() (list []Addr, err error) {
	all, err := a.Logons("")
	for _, d := range all {
		if d.Connected {
			list = append(list, d.Terminal)
		}
	}
	return list, err
}

// remind tells a terminal that it has unsolicited messages, if it has, is connected and has room.
func (p *Program) remind(addr Addr) {
	var st standing
	waiting := false
	if p.a.enter(true) != nil {
		return
	}
	defer p.a.life.RUnlock()
	err := p.a.inspect(func(s snapshot) (err error) {
		st, err = s.standingOf(addr)
		waiting = st.session != 0 && get(s, &s.rcbs[st.index].unsolicited.QNMSG) > 0
		return err
	})
	if err == nil && waiting {
		_ = p.tell(&st, replyNotice) // Remind comes round again.
	}
}

// Remind tells every terminal that has unsolicited messages so, as TPF's ZPUMP does.
func (x *Exchange) Remind() {
	list, _ := x.a.Logons("") // Damage is for input to meet.
	for _, d := range list {
		if d.Unsolicited > 0 {
			x.p.remind(d.Terminal)
		}
	}
}

// showNotice answers LOGU. The message is dropped only once it is on its way.
func (p *Program) showNotice(ctx context.Context, st *standing, sender string) error {
	var text string
	var offset uint64
	err := p.a.query(func(s snapshot) error {
		list, err := s.noticesOf(st.terminal)
		if i := slices.IndexFunc(list, func(n notice) bool { return n.from(sender) }); i >= 0 {
			text, offset = string(list[i].text), list[i].offset
		} else if err == nil {
			err = refusal(replyNoNotices)
		}
		return err
	})
	if err == nil {
		err = p.say(ctx, st, text)
	}
	if err == nil {
		_, err = p.dropNotices(ctx, st, func(n notice) bool { return n.offset == offset })
	}
	return err
}

func (p *Program) dropNotices(ctx context.Context, st *standing, doomed func(notice) bool) (dropped int, err error) {
	_, err = p.a.amendLogin(ctx, st.addr, func(e *edit, st *standing) (err error) {
		dropped, err = e.purge(st.terminal, doomed)
		return err
	})
	return dropped, err
}

// purgeNotices answers LOGP.
func (p *Program) purgeNotices(ctx context.Context, st *standing, sender string) error {
	dropped, err := p.dropNotices(ctx, st, func(n notice) bool { return n.from(sender) })
	switch {
	case err != nil:
		return err
	case dropped == 0:
		return refusal(replyNoNotices)
	}
	return p.say(ctx, st, fmt.Sprintf("LOGP COMPLETE - %03d PURGED", dropped))
}

// showMenu answers LOGU MENU.
func (p *Program) showMenu(ctx context.Context, st *standing) error {
	var list []notice
	if err := p.a.query(func(s snapshot) (err error) { list, err = s.noticesOf(st.terminal); return err }); err != nil {
		return err
	} else if len(list) == 0 {
		return refusal(replyNoNotices)
	}
	var senders []string
	counts := map[string]int{}
	for _, n := range list {
		if counts[n.sender]++; counts[n.sender] == 1 {
			senders = append(senders, n.sender)
		}
	}
	lines := []string{"UMSG(S) PENDING AS FOLLOWS:", "APPL CTR  APPL CTR  APPL CTR"}
	for row := range slices.Chunk(senders, 3) {
		var entries []string
		for _, sender := range row {
			entries = append(entries, fmt.Sprintf("%-4s %03d", sender, counts[sender]))
		}
		lines = append(lines, strings.Join(entries, "  "))
	}
	return p.say(ctx, st, lines...)
}
