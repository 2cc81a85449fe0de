package ldm

import (
	"runtime"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// Stat describes the queue at addr, without following a mapping.
func (a *Attachment) Stat(addr msg.Addr) (stat queue.QueueStat, err error) {
	if a.Remote(addr) {
		r, err := a.askAbout(addr, question{Verb: "stat"})
		return r.Stat, err
	}
	err = a.Query(func(s queue.Snapshot) (err error) {
		if stat, err = a.Attachment.Stat(addr); errs.IsIndirect(err) {
			return errs.Invalid.Errorf("%s is a terminal; Terminal describes it", s.NameOf(addr))
		}
		return err
	})
	return stat, err
}

// Terminal describes one terminal, on any node.
func (a *Attachment) Terminal(addr msg.Addr) (terminal.Terminal, error) {
	if !a.Remote(addr) {
		return a.Terminals.Terminal(addr)
	}
	r, err := a.askAbout(addr, question{Verb: "terminal"})
	return expected(addr.Node(), r.Terminal, err)
}

// Group lists the terminals that share addr's PTT, starting with addr, on any node.
func (a *Attachment) Group(addr msg.Addr) ([]msg.Addr, error) {
	if !a.Remote(addr) {
		return a.Terminals.Group(addr)
	}
	r, err := a.askAbout(addr, question{Verb: "group"})
	return r.Addrs, err
}

// Backlog calls visit for each message that waits in the queue or for the terminal at addr, or that a topic retains. A message
// that waits throughout the call is visited once, in its sender's order. Backlog stops at visit's first error.
func (a *Attachment) Backlog(addr msg.Addr, visit func(*queue.Waiting) error) error {
	if err := a.Enter(false); err != nil {
		return err
	}
	defer a.Leave()
	if addr == msg.LogProcessor {
		return errs.Invalid.New("the log processor has no queue; give an application's program")
	} else if a.IsDevice(addr) {
		return a.Terminals.Backlog(addr, visit)
	}
	if a.IsTopic(addr) {
		return a.PubSub.Retained(addr, visit)
	} else if err := a.Attachment.Backlog(addr, visit); err != nil {
		return err
	}
	return a.PubSub.Unread(addr, visit)
}

// Waits lists what each attachment is waiting for, including dead attachments that have not been recovered.
func (a *Attachment) Waits() ([]queue.Wait, error) {
	defer runtime.KeepAlive(a) // Keeps the segment mapped, even if Close runs meanwhile.
	list, err := a.Attachment.Waits()
	if err != nil {
		return nil, err
	}
	for slot := range a.Slots {
		if a.Terminals.Deferred(slot) {
			list = append(list, queue.Wait{Slot: slot, Want: errs.WantDSC})
		}
	}
	slices.SortStableFunc(list, func(v, w queue.Wait) int { return v.Slot - w.Slot })
	return list, nil
}

// Holdings are queue.Holdings, and the pool bytes of terminal output, of delayed messages and of topics' histories.
type Holdings struct {
	queue.Holdings
	Output, Delayed, Retained int64
}

// Holdings reports what is using the pool.
func (a *Attachment) Holdings() (Holdings, error) {
	defer runtime.KeepAlive(a) // Keeps the segment mapped, even if Close runs meanwhile.
	h, err := a.Attachment.Holdings()
	if err != nil {
		return Holdings{}, err
	}
	return Holdings{h, a.Terminals.OutputBytes(), a.Delays.Bytes(), a.StoredBytes(queue.Retained)}, nil
}

// BufferRecords lists the pool's blocks that are in use, in memory order.
func (a *Attachment) BufferRecords() ([]queue.BufferRecord, error) {
	return a.Attachment.BufferRecords(a.Terminals.SpooledFor)
}

// ZLUEntries copies the ZLU table. Entry n is that of ZLU n+1.
func (a *Attachment) ZLUEntries() (entries []tables.ZLU, err error) {
	entries = make([]tables.ZLU, len(a.View.Tables.ZLUs()))
	for i := 0; i < len(entries) && err == nil; i++ { // One at a time, so that a run of changes cannot starve the copy.
		entries[i], _, err = a.ZLUEntry(uint16(i + 1))
	}
	return entries, err
}

// Tables is a copy of the system-wide tables at one moment.
type Tables struct {
	Header     tables.Header
	Nodes      []tables.Node
	Interfaces []tables.IFT
	Ports      []tables.Port
}

// ReadTables copies the tables that belong to no one terminal or program.
func (a *Attachment) ReadTables() (t Tables, err error) {
	err = a.Query(func(s queue.Snapshot) error {
		b := s.Tables
		t = Tables{queue.Get(s, b.Header()), queue.GetAll(s, b.Nodes()), queue.GetAll(s, b.IFTs()), queue.GetAll(s, b.Ports())}
		a.Nodes.Freshen(&t.Header, t.Nodes)
		return nil
	})
	return t, err
}
