package archive

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/archive/store"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/shm"
)

// A batch moves all that is queued to the files: it writes, syncs, publishes the new last number, and consumes.
// So readers see only what is synced, and a number never comes to mean another message. If the monitor is killed
//
//   - before it has published, the next one cuts off what was written, and finds those messages still queued;
//   - after that, the next one finds in the last frame's note which messages to consume.

const (
	// While batches are smaller than lightBatch, they begin lightPace apart, which spares the disk a sync for every message.
	lightBatch = 256
	lightPace  = 2 * time.Millisecond
	// vouchAfter is the pause in the traffic after which the last batch is vouched for.
	vouchAfter = 200 * time.Millisecond
	// gapPoll is how often a lossy archive looks for messages that it has missed while its queue was empty.
	gapPoll = time.Second
	// savePatience is how long a save waits for a batch to end.
	savePatience = 10 * time.Second
	// maxTopics bounds the names that a writer remembers.
	maxTopics = 1 << 16
)

// serve writes the archive until something goes wrong, or ctx ends.
func (w *writer) serve(ctx context.Context) error {
	if w.drain == nil {
		if err := w.begin(); err != nil {
			return err
		}
	}
	for lastWrote := clock.Now(); ctx.Err() == nil; {
		began, before := clock.Now(), w.files.Summary()
		err := w.batch(ctx)
		after := w.files.Summary()
		if after.Next != before.Next {
			lastWrote = clock.Now()
		} else if err == nil && began-lastWrote >= vouchAfter {
			err = w.files.Vouch()
		}
		timeout, tendErr := w.files.Tend()
		if w.publish(); err != nil || tendErr != nil {
			return cmp.Or(err, tendErr)
		}
		w.report(nil)
		if missed := after.Missed - before.Missed; missed > 0 {
			w.log.Warn(fmt.Sprintf("archive %q had no room for %d of its messages; give it a faster disk or a larger pool", w.Name, missed),
				logging.Fault("archive_missed", w.Name), "archive", w.Name, "missed", missed)
		}
		if n := after.Next - before.Next; n > 0 && n < lightBatch && after.Bytes-before.Bytes < w.a.core.Share/16 {
			time.Sleep(lightPace - (clock.Now() - began))
		}
		if !w.files.Vouched() {
			timeout = clock.Sooner(timeout, vouchAfter)
		}
		if w.Lossy || len(w.gaps) > 0 {
			timeout = clock.Sooner(timeout, gapPoll)
		}
		if err := w.drain.Await(ctx, timeout); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// batch moves what is queued to the files, unless the system is being saved. A save has the queue's
// messages, so any that were also in the files would come twice.
func (w *writer) batch(ctx context.Context) error {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	for {
		saves := w.a.control.saves.Load()
		w.state.busy.Store(1) // Pairs with the load in SaveMessages: either that waits, or we see the freeze.
		if w.a.core.AwaitThaw(ended) == nil {
			w.saves = saves
			break
		}
		w.state.busy.Store(0)
		if err := w.a.core.AwaitThaw(ctx); err != nil {
			return err
		}
	}
	defer w.state.busy.Store(0)
	return w.move()
}

// writeRest is a last batch, as the writer ends.
func (w *writer) writeRest(ctx context.Context) {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	err := w.batch(ended)
	if errors.Is(err, errs.SystemDown) && w.a.control.saves.Load() == w.saves { // It has stopped, and with no save.
		err = w.move()
	}
	if err != nil && !errors.Is(err, errs.SystemDown) && !errors.Is(err, errs.Closed) && !errors.Is(err, context.Canceled) {
		w.report(err)
	}
}

// SaveMessages keeps a save from having messages that an archive's files have too. The system is frozen, so no batch
// begins. One that ends meanwhile changes its queue, which makes the saver start again.
func (a *Archives) SaveMessages(*queue.Saving) error {
	a.control.saves.Add(1)
	for _, l := range a.all(queue.Snapshot{View: &a.core.View}) {
		for start := clock.Now(); a.control.states[l.index].busy.Load() != 0; time.Sleep(time.Millisecond) {
			if a.core.Holder(queue.ScribeRole) < 0 || clock.Now()-start > savePatience {
				return errs.Busy.Errorf("the monitor has not finished a write to archive %q, so a save could repeat its messages; "+
					"start or continue the monitor, and save again", l.Name)
			}
		}
	}
	return nil
}

// move writes, syncs, publishes and consumes. After an error, whatever has not been published stays queued.
func (w *writer) move() error {
	w.noteGap(w.queueEnd())
	err := w.scan()
	if err == nil {
		err = w.commit()
	}
	if err != nil {
		err = w.files.Rollback(err)
	}
	if len(w.written) > 0 {
		end := w.queueEnd() // The queue is at its fullest, so this is where it has overflowed.
		w.drain.Consume(w.written)
		shm.CrashPoint("archive.consumed")
		w.state.consumed.Store(w.state.next.Load())
		w.written = w.written[:0]
		w.noteGap(end)
	}
	return err
}

// scan adds all that is queued to the files, and the gaps that lie among those messages.
func (w *writer) scan() error {
	var e store.Envelope
	var topic msg.Addr
	gaps, before := w.gaps, w.files.Number()
	recordGaps := func(upTo uint64) (err error) {
		for ; len(gaps) > 0 && gaps[0].before <= upTo && err == nil; gaps = gaps[1:] {
			err = w.files.Gap(gaps[0].missedEver)
		}
		return err
	}
	err := w.drain.Scan(func(m *msg.Message) error {
		if w.files.Full() {
			if err := w.commit(); err != nil {
				return err
			} else if _, err := w.files.Tend(); err != nil {
				return err
			}
		}
		if len(gaps) > 0 {
			if err := recordGaps(w.files.Number()); err != nil {
				return err
			}
		}
		if m.To != topic {
			topic, e.Topic = m.To, w.topicName(m.To)
		}
		e.From, e.Tags, e.Headers, e.Timestamp = uint64(m.From), m.Tags, string(m.Headers), m.Time
		return w.files.Add(&e, m.Data)
	})
	if err != nil {
		return err
	} else if w.files.Number() == before { // The queue is empty, whatever its count was thought to be.
		return recordGaps(^uint64(0))
	}
	return recordGaps(w.files.Number())
}

func (w *writer) topicName(addr msg.Addr) string {
	name, known := w.topics[addr]
	if !known {
		if len(w.topics) >= maxTopics {
			clear(w.topics)
		}
		name = w.a.topicName(addr)
		w.topics[addr] = name
	}
	return name
}

// commit syncs and publishes what the scan has shown so far.
func (w *writer) commit() error {
	scanned := w.drain.Scanned()
	w.note = appendProgress(w.note[:0], scanned)
	if err := w.files.Commit(w.note); err != nil {
		return err
	}
	missed := w.files.Summary().Missed
	for len(w.gaps) > 0 && w.gaps[0].missedEver <= missed {
		w.gaps = w.gaps[1:]
	}
	if len(scanned) > 0 {
		shm.CrashPoint("archive.synced")
		w.publish()
		shm.CrashPoint("archive.published")
		w.written = append(w.written[:0], scanned...)
	}
	return nil
}

// A gap is a run of messages that the queue had no room for.
type gap struct {
	before     uint64 // The number of the message that follows it.
	missedEver uint64 // All that the archive has missed, with these.
}

// queueEnd returns the number that a message would get if it were queued now.
func (w *writer) queueEnd() uint64 {
	stat, _ := w.program.Stat() // It fails only once the system has stopped.
	return w.state.consumed.Load() + uint64(stat.Queued)
}

// noteGap remembers the messages that the queue has missed since the last call, as coming before a number.
func (w *writer) noteGap(before uint64) {
	stat, err := w.program.Stat()
	ever, known := uint64(w.state.missedBase.Load())+stat.Missed, w.files.Summary().Missed
	if len(w.gaps) > 0 {
		known = w.gaps[len(w.gaps)-1].missedEver
	}
	if err == nil && ever > known {
		w.gaps = append(slices.DeleteFunc(w.gaps, func(g gap) bool { return g.before >= before }), gap{before, ever})
	}
}

// appendProgress makes a frame's note. A note means something only to the segment that it was made for.
func appendProgress(b []byte, list []queue.Progress) []byte {
	for _, p := range list {
		b = binary.LittleEndian.AppendUint32(b, uint32(p.Lane))
		b = binary.LittleEndian.AppendUint32(b, p.From)
		b = binary.LittleEndian.AppendUint32(b, p.To)
	}
	return b
}

func parseProgress(b []byte) (list []queue.Progress) {
	for word := binary.LittleEndian.Uint32; len(b) >= 12; b = b[12:] {
		list = append(list, queue.Progress{Lane: int(word(b)), From: word(b[4:]), To: word(b[8:])})
	}
	return list
}
