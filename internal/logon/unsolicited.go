package logon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A terminal's unsolicited messages, called notices here, are a chain in its RCB. Each item
// is the sender's name, in four bytes, and then the text.

const (
	// maxNotices bounds a terminal's notices, so that the journal can drop them all in one change.
	maxNotices = 255
	// operatorName is the sender of a notice from a program that serves no application.
	operatorName = "SMPA"
)

// A notice is an unsolicited message in the segment.
type notice struct {
	offset uint64
	sender string
	text   []byte
}

func noticeIn(l queue.Link) notice {
	data := l.Data()
	name := min(len(data), len(tables.ANT{}.Name))
	return notice{l.Offset, tables.Text(data[:name]), data[name:]}
}

func (n notice) from(sender string) bool { return sender == "" || n.sender == sender }

// noticesOf returns t's notices, oldest first.
func (s view) noticesOf(t terminal.Ref) (list []notice, err error) {
	links, err := s.Links(&s.rcbs[t.LTTIndex].unsolicited, maxNotices)
	for _, l := range links {
		list = append(list, noticeIn(l))
	}
	return list, err
}

// purge drops the notices that doomed picks, and returns how many.
func (e edit) purge(t terminal.Ref, doomed func(notice) bool) (int, error) {
	dropped, err := e.Change.Remove(&e.rcbs[t.LTTIndex].unsolicited, maxNotices, func(l queue.Link) bool { return doomed(noticeIn(l)) })
	return len(dropped), err
}

var errNotices = errs.Full.Errorf("the terminal has its most unsolicited messages, %d; "+
	"wait for its operator to enter LOGU or LOGP", maxNotices)

// SendUnsolicited queues text for a terminal's operator to fetch with LOGU, and tells the operator so.
func (c Client) SendUnsolicited(addr msg.Addr, text []byte) error { return c.notify(addr, 0, text) }

// notify is SendUnsolicited for one of the terminal's sessions, or for any if session is 0.
func (c Client) notify(addr msg.Addr, session uint32, text []byte) error {
	if err := cmp.Or(terminal.CheckSize(len(text)), c.p.CheckOpen()); err != nil {
		return err
	}
	err := c.lp.terminals.AmendOne(addr, func(change terminal.Edit, t terminal.Ref) error {
		e := c.lp.edit(change.Change)
		switch st, err := e.loginState(t); {
		case err != nil:
			return err
		case !st.routed:
			return errs.Invalid.Errorf(
				"the log processor does not serve terminal %s, so nobody there could enter LOGU; send it an ordinary message, or give its port Logon", e.Label(t))
		case session != 0 && session != st.session && !e.KeepsOutput(t):
			return errs.Stale.Errorf("the connection of terminal %s that the RCPL came from has ended; forget that login", e.Label(t))
		}
		sender := []byte(operatorName)
		if ant := e.applicationOf(c.p.Addr()); ant != 0 {
			copy(sender, e.Tables.ANT()[ant-1].Name[:])
		}
		header := &e.rcbs[t.LTTIndex].unsolicited
		if header.QNMSG >= maxNotices {
			return errNotices
		}
		set(e, &header.QLIMIT, maxNotices)
		return e.Change.Append(header, append(sender, text...))
	})
	if err == nil {
		shm.CrashPoint("unsolicited.queued")
		c.remind(addr)
	}
	return err
}

// Broadcast is SendUnsolicited for every connected terminal that the log processor routes. It
// returns how many got the text. A terminal that is full does not stop the others from getting it.
func (c Client) Broadcast(text []byte) (sent int, err error) {
	if err := terminal.CheckSize(len(text)); err != nil {
		return 0, err
	}
	list, err := c.lp.List("")
	var full error
	refused := 0
	for _, d := range list {
		if !d.Connected {
			continue
		}
		switch failure := c.SendUnsolicited(d.Terminal, text); {
		case failure == nil:
			sent++
		case errors.Is(failure, errs.Full):
			full, refused = failure, refused+1
		case !errors.Is(failure, errs.Stale) && !errors.Is(failure, errs.Invalid): // Stale or Invalid: it has just been deleted or moved.
			return sent, failure
		}
	}
	if full != nil {
		err = fmt.Errorf("%d terminals have the message, and %d had no room: %w", sent, refused, full)
	}
	return sent, err
}

// remind tells a connected terminal that unsolicited messages wait for it, if any do. It never waits for room.
func (c Client) remind(addr msg.Addr) {
	var st loginState
	waiting := false
	err := c.lp.query(func(s view) (err error) {
		st, err = s.loginStateOf(addr)
		waiting = st.session != 0 && get(s, &s.rcbs[st.LTTIndex].unsolicited.QNMSG) > 0
		return err
	})
	if err == nil && waiting {
		_, _ = c.p.TryCommit([]queue.Item{st.line(replyNotice)}, nil, nil) // On failure, the next Remind tries again.
	}
}

// Remind reminds every terminal that has unsolicited messages, as TPF's ZPUMP does.
func (c Client) Remind() {
	list, _ := c.lp.List("") // The next input reports any damage.
	for _, d := range list {
		if d.Unsolicited > 0 {
			c.remind(d.Terminal)
		}
	}
}

// showNotice answers LOGU. The message is dropped only once it is on its way.
func (c Client) showNotice(ctx context.Context, st *loginState, sender string) error {
	var text string
	var offset uint64
	err := c.lp.query(func(s view) error {
		list, err := s.noticesOf(st.Ref)
		if i := slices.IndexFunc(list, func(n notice) bool { return n.from(sender) }); i >= 0 {
			text, offset = string(list[i].text), list[i].offset
		} else if err == nil {
			err = refusal(replyNoNotices)
		}
		return err
	})
	if err == nil {
		err = c.tryReply(ctx, st, text)
	}
	if errors.Is(err, terminal.ErrNoRoomForLine) { // The message stays for the next LOGU.
		return nil
	} else if err == nil {
		_, err = c.dropNotices(ctx, st, func(n notice) bool { return n.offset == offset })
	}
	return err
}

func (c Client) dropNotices(ctx context.Context, st *loginState, doomed func(notice) bool) (dropped int, err error) {
	_, err = c.lp.amendLogin(ctx, st.Addr, func(e edit, st *loginState) (err error) {
		dropped, err = e.purge(st.Ref, doomed)
		return err
	})
	return dropped, err
}

// purgeNotices answers LOGP.
func (c Client) purgeNotices(ctx context.Context, st *loginState, sender string) error {
	dropped, err := c.dropNotices(ctx, st, func(n notice) bool { return n.from(sender) })
	switch {
	case err != nil:
		return err
	case dropped == 0:
		return refusal(replyNoNotices)
	}
	return c.reply(ctx, st, fmt.Sprintf("LOGP COMPLETE - %03d PURGED", dropped))
}

// showMenu answers LOGU MENU.
func (c Client) showMenu(ctx context.Context, st *loginState) error {
	var list []notice
	if err := c.lp.query(func(s view) (err error) { list, err = s.noticesOf(st.Ref); return err }); err != nil {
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
	return c.reply(ctx, st, lines...)
}
