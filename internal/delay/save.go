package delay

import (
	"cmp"
	"slices"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
)

// SaveMessages writes the timetable, and then what the monitor has yet to enter in it.
func (d *Delays) SaveMessages(s *queue.Saving) error {
	put := func(stored queue.Stored) error {
		var e queue.Entry
		if err := d.mustLoad(stored, &e); err != nil {
			return err
		}
		note := d.core.Note(stored)
		return s.Put(saved.Place{Kind: saved.InTimetable}, &e, &saved.Delay{
			Due: int64(note.Long), Relative: note.Short&flagRelative != 0, Direct: note.Short&flagDirect != 0, Slave: uint16(note.Short),
		})
	}
	list := d.core.StoredMessages(queue.Delayed)
	slices.SortFunc(list, func(s, t queue.Stored) int { return cmp.Compare(s.ID, t.ID) })
	for _, stored := range list {
		if err := put(stored); err != nil {
			return err
		}
	}
	return s.EachQueued(queue.DelayQueue, func(e *queue.Entry) error {
		if stored, entered := d.core.AsStored(e); !entered {
			return put(stored)
		}
		return nil
	})
}

// Restore puts them all in the timetable.
func (d *Delays) Restore(r *queue.Restoring) error {
	var serial uint64
	r.Handle(saved.InTimetable, func(m *saved.Message) error {
		restored := m.Restored()
		if m.Delay == nil || restored.Type != 0 || restored.To == 0 {
			return saved.ErrNowhere
		}
		note := queue.Note{Long: uint64(m.Delay.Due), Short: uint32(m.Delay.Slave)}
		if m.Delay.Relative {
			note.Short |= flagRelative
		}
		if m.Delay.Direct {
			note.Short |= flagDirect
		}
		serial++
		stored, err := d.core.Store(queue.Delayed, serial, note, restored)
		d.control.bytes.Add(int64(stored.Size))
		return err
	})
	return nil
}
