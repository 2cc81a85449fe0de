package durable

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/wal"
	"github.com/zcomrt/zcom/tables"
)

// A Recovered is the system that a folder has.
type Recovered struct {
	Save     *queue.Save
	Messages int  // Queued, or for later.
	Stopped  bool // It was stopped in order. If not, any of the messages may have been read.

	folder disk.FS
}

// Read returns what a folder has, or nil if that has no log. It changes nothing. Damage gives a *disk.Damage.
func Read(folder disk.FS) (*Recovered, error) {
	c := newContents()
	stopped, err := has(folder, stoppedName)
	if err == nil {
		err = wal.Replay(folder, c.add)
	}
	if err != nil {
		return nil, err
	} else if c.tables == nil {
		if owner, err := OwnerOf(folder); owner == nil {
			return nil, err
		}
	}
	return c.recover(folder, stopped)
}

// Use must come before a system is made from r.
func (r *Recovered) Use() error { return ForgetStop(r.folder) }

var errNoTables = errors.New("its log has no tables")

func (c *contents) recover(folder disk.FS, stopped bool) (_ *Recovered, err error) {
	defer func() {
		if err != nil {
			err = &disk.Damage{Path: folder.Path("."), Err: err}
		}
	}()
	if c.tables == nil {
		return nil, errNoTables
	}
	state, err := decodeTables(c.tables)
	if err != nil {
		return nil, fmt.Errorf("the tables in its log cannot be read: %w", err)
	}
	block, err := tables.ReadImage(bytes.NewReader(state.Image), folder.Path("."))
	if err != nil {
		return nil, err
	}
	first := int(block.Header().HSPZL1)
	// A queue that the tables do not have, or have as mapped, has had its messages thrown away.
	queued, later := slices.DeleteFunc(c.queued(), func(m logged) bool {
		q := int(m.queue.ZLU()) - first
		return q < 0 || q >= len(state.Programs) || state.Programs[q].Durability == 0 || state.Programs[q].Mapped ||
			state.Programs[q].Generation != m.queue.Generation()
	}), c.later()
	c.messages = queued
	c.forgetProcesses(state)
	counts := map[msg.Addr]uint64{}
	for i := range queued {
		counts[queued[i].queue]++
	}
	for addr, n := range counts { // The tables are not written for each message.
		p := &state.Programs[int(addr.ZLU())-first]
		p.Total = max(p.Total, n)
	}
	r := &Recovered{Messages: len(queued) + len(later), Stopped: stopped, folder: folder}
	r.Save, err = queue.NewSave(folder.Path("."), saved.Assemble(state, func(yield func(*saved.Message, error) bool) {
		for _, l := range queued {
			m := &saved.Message{At: saved.Place{Kind: saved.InQueue, Index: int(l.queue.ZLU()) - first}, From: uint64(l.from)}
			(&parser{rest: l.record[1:]}).message(l.record[0], m)
			if m.Again = m.Again || l.had || !stopped; !yield(m, nil) {
				return
			}
		}
		for _, m := range later {
			if !yield(m, nil) {
				return
			}
		}
	}))
	return r, err
}

// sessionGap is more connections than a terminal is likely to have had since the tables were written.
const sessionGap = 1 << 24

// forgetProcesses takes out of state what ended with the segment. The state is written only when the tables change, so
// whatever counts up meanwhile is moved on: an answer to a message that has come back must not reach a stranger.
func (c *contents) forgetProcesses(state *saved.State) {
	for q, p := range state.Programs {
		if !p.Open || p.Anonymous {
			state.Programs[q] = saved.Program{Generation: rand.Uint32()}
		}
	}
	for i := range state.Circuits {
		state.Circuits[i].Session += sessionGap
	}
	for i := range state.Histories { // Topics keep their settings, and lose their messages.
		h := &state.Histories[i]
		h.Kept, h.Cursors = 0, nil
	}
	for i := range state.Nodes {
		if n, p := &state.Nodes[i], c.nodes[i]; i == 0 { // To other nodes this is a cold start, since most queues are empty.
			n.Incarnation = rand.Uint64() | 1
		} else if p != nil {
			n.Incarnation, n.Tallies = p.incarnation, slices.Collect(maps.Values(p.lanes))
		}
	}
}
