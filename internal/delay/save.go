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
		return s.Put(saved.Place{Kind: saved.InTimetable}, &e, new(delayOf(d.core.Note(stored))))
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
		serial++
		stored, err := d.core.Store(queue.Delayed, serial, noteOf(*m.Delay), restored)
		d.control.bytes.Add(int64(stored.Size))
		return err
	})
	return nil
}
