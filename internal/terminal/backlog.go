package terminal

import (
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// Backlog shows visit the output that waits for the terminal at addr, by priority: of each,
// what is spooled, and then what the monitor has yet to take. The caller must have entered.
func (ts *Terminals) Backlog(addr msg.Addr, visit func(*queue.Waiting) error) error {
	lives, err := ts.carriersOf(addr)
	if err != nil {
		return err
	}
	ours := func(w *queue.Waiting) bool {
		life, carries := lives[int(w.PTT)]
		return carries && w.Life == life
	}
	var inLanes, all []*queue.Waiting
	err = ts.core.Backlog(ts.core.SystemAddr(queue.OutputQueue), func(w *queue.Waiting) error {
		if ours(w) {
			inLanes = append(inLanes, w)
		}
		return nil
	})
	if err != nil {
		return err
	}
	// What leaves a lane during a search of the pool may be spooled where the search has already been.
	var spooled []Spooled
	for before := -1; before != len(inLanes); {
		before, spooled = len(inLanes), slices.DeleteFunc(ts.spooled(), func(sp Spooled) bool {
			_, carries := lives[sp.ptt()]
			return !carries || ts.isDuplicate(sp)
		})
		inLanes = slices.DeleteFunc(inLanes, func(w *queue.Waiting) bool { return ts.core.Consumed(w.Mark) })
	}
	for _, sp := range spooled {
		if w, err := ts.core.CopyStored(sp.stored); err != nil {
			return err
		} else if w != nil && ours(w) {
			all = append(all, w)
		}
	}
	all = append(all, inLanes...)
	turn := [msg.Priorities]int{msg.Express: 0, msg.High: 1, msg.Low: 2}
	slices.SortStableFunc(all, func(v, w *queue.Waiting) int { return turn[v.Priority] - turn[w.Priority] })
	for _, w := range all {
		w.Type, w.Held = msg.TypeOutput, false
		if err := visit(w); err != nil {
			return err
		}
	}
	return nil
}

// carriersOf returns the PTTs where output sent to addr waits, with the low byte of each one's Life.
func (ts *Terminals) carriersOf(addr msg.Addr) (lives map[int]uint8, err error) {
	err = ts.Inspect(func(s View) error {
		t, err := s.Primary(addr)
		if err != nil {
			return err
		}
		lives = map[int]uint8{t.PTTIndex: s.life(t.PTTIndex)}
		for first, n := s.bundle(t); n > 0; n-- {
			lives[first+n-1] = s.life(first + n - 1)
		}
		return nil
	})
	return lives, err
}

// SpooledFor says whose output a stored message is, or returns "".
func (ts *Terminals) SpooledFor(s queue.Stored) string {
	if i := (Spooled{stored: s}).ptt(); s.Kind == queue.Spooled && i < len(ts.states) {
		return fmt.Sprint("terminal ", ts.core.Tables.PTTs()[i].PTZLU)
	}
	return ""
}

// OutputBytes returns the pool bytes of all output that has not been completed.
func (ts *Terminals) OutputBytes() int64 { return int64(ts.control.output.level()) * outputUnit }
