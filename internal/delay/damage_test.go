package delay_test

import (
	"context"
	"encoding/binary"
	"errors"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/shm"
)

// Only the LTERMs' links, the bundles' turns, the prepared commits and the headers of delayed messages are damaged.
func TestDamagedLTERMsAndTimetableGiveErrorsOnly(t *testing.T) {
	s := withTimetable(t)
	image := s.Image(useBundles)
	for i := range s.Tables.LTERMs() {
		r := &s.Tables.LTERMs()[i]
		links := shm.Bytes(r)[unsafe.Offsetof(r.Kind):unsafe.Offsetof(r.Partner)]
		image.Expose(links, links, links) // To weigh as much as the messages.
		image.Expose(fixture.FieldBytes(s.Terminals, "states", i, "turn"))
	}
	for i := range int(fixture.Field[atomic.Uint32](&s.View, "control", "lanesUsed").Load()) {
		image.Expose(fixture.FieldBytes(&s.View, "lanes", i, "prepared"))
	}
	for _, block := range append(s.Blocks("later"), s.Blocks("message")...) {
		image.Expose(s.Body(block)[:fixture.StoredData])
	}
	image.DamageAtRandom(t)
}

// useBundles commits, sends, keeps the timetable and administers.
func useBundles(o fixture.Trial) {
	p, err := o.Open("", queue.OpenOptions{})
	if !o.OK(err) {
		return
	}
	defer p.Close()
	list, err := o.Terminals.LTERMs()
	o.OK(err)
	for _, addr := range list {
		o.OK(fixture.ErrOf(o.Terminals.LTERM(addr)))
	}
	tx := p.Begin()
	for _, name := range fixture.BundleNames {
		to := o.Find(name)
		if name == "STOCK" { // It has no association.
			o.OK(unless(errs.Unavailable, p.TrySend(to, nil, msg.SendOptions{})))
			continue
		}
		o.OK(p.TrySend(to, nil, msg.SendOptions{}))
		o.OK(errors.Join(tx.Put(to, make([]byte, 600), msg.When{}, msg.SendOptions{}), tx.Put(to, nil, msg.After(0), msg.SendOptions{})))
		o.OK(tx.TryCommit())
		tx.Rollback()
	}
	o.OK(o.Terminals.SwapBundles(o.T.Context(), o.Find("BANK"), o.Find("POST")))
	o.OK(o.Terminals.MoveAlias(o.T.Context(), o.Find("PAY"), o.Find("SOLO")))
	o.OK(p.TrySend(o.Find("PAY"), nil, msg.SendOptions{}))
	if o.OK(o.Assume(queue.Monitor)) {
		keepTimetable(o)
		o.Serve()
	}
}

func unless(expected *errs.Error, err error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}

// keepTimetable sends all that is due.
func keepTimetable(o fixture.Trial) {
	table := openTimetable(o.T, o.Attachment)
	defer table.Close()
	if o.OK(table.EnterNew()) {
		o.OK(fixture.ErrOf(table.SendDue()))
	}
}

func TestDamagedMessageForLaterEndsTheTimetable(t *testing.T) {
	for name, damage := range map[string]func(block []byte){
		"too long":  func(block []byte) { binary.NativeEndian.PutUint32(block[fixture.StoredLength:], 1<<30) },
		"to nobody": func(block []byte) { clear(block[fixture.StoredEnvelope:fixture.StoredData]) },
	} {
		t.Run(name, func(t *testing.T) {
			b := withTimetable(t)
			damage(b.Body(b.Blocks("later")[0]))
			ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
			defer cancel()
			if err := b.ServeDelayed(ctx); !errors.Is(err, errs.Damaged) {
				t.Errorf("ServeDelayed = %v, want errs.Damaged", err)
			}
		})
	}
}
