package main

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom"
)

// A tinker changes the tables under the others' traffic. It does nothing in a
// lull, since a new request would put right what a dead one had left wrong.
type tinker struct {
	*worker
	program *zcom.Program
	roused  bool // It has undone any hush of a predecessor's.
}

// session opens an anonymous queue, does one chore and closes it.
func (t *tinker) session() (err error) {
	chores := []func() error{t.scribble, t.scribble, t.eavesdrop, t.tuneIn, t.churnPlain, t.churnLogical, t.shunt, t.purge}
	if cast[t.actor].job == forbids {
		chores = append(chores, t.forbid, t.hush)
		if err := cmp.Or(t.pardon(), t.rouse()); err != nil {
			return err
		}
	}
	if t.now().kind() != storm {
		if err := t.rest(storm); err != nil {
			return err
		}
	}
	if t.program, err = t.open("", zcom.Limit(t.some(6))); err != nil {
		return err
	}
	// Its queue ends after each chore, so it cannot hold a source back while it waits for something else.
	err = t.closing(chores[t.random.IntN(len(chores))](), t.program.Close)
	if t.oneIn(4) {
		t.nap(2 * time.Millisecond)
	}
	return err
}

// inTurn calls each step, until one fails. A list of subscribers needs pool memory,
// so a step waits for that; if none ever comes, the lull finds this worker stuck.
func (w *worker) inTurn(steps ...func() error) error {
	for _, step := range steps {
		err := w.insist(step)
		for ; errors.Is(err, zcom.ErrFull); err = w.insist(step) {
			w.nap(time.Millisecond)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// scribble writes and reads loop's extension, as the other tinker does.
func (t *tinker) scribble() (err error) {
	for n := t.some(5); n > 0 && err == nil; n-- {
		data := t.payload(t.random.Uint32(), extensionSize)
		err = t.inTurn(t.look, func() error { return t.system.UpdateLogical(t.addrs[loop], extensionAt, data) })
	}
	return err
}

func (t *tinker) look() error {
	seen, err := t.system.Terminal(t.addrs[loop])
	if err == nil && !t.noise.whole(seen.Extension) {
		t.note(torn, 0, 0)
	}
	return err
}

// eavesdrop is one more subscriber for a moment, and often leaves a backlog.
func (t *tinker) eavesdrop() error {
	source := []zcom.Addr{t.addrs[news], t.addrs[loop], t.addrs[wire], t.addrs[till], zcom.Events()}[t.random.IntN(5)]
	var opts []zcom.SubscribeOption
	if t.oneIn(2) {
		opts = append(opts, zcom.Lossy())
	}
	err := t.inTurn(func() error { return t.program.Subscribe(source, opts...) }, t.listen)
	if err != nil || t.oneIn(3) { // The subscription ends with the queue.
		return err
	}
	return t.inTurn(func() error { return t.program.Unsubscribe(source) })
}

// tuneIn is one more subscriber to the topic, of a kind that a broadcast can include.
func (t *tinker) tuneIn() error {
	defer t.note(closed, 0, 0)
	err := t.inTurn(func() error { return t.program.SetLimit(noLimit) }, func() error { return t.program.Subscribe(t.addrs[news]) }, t.overhear)
	if err != nil || t.oneIn(2) {
		return err
	}
	return t.inTurn(func() error { return t.program.Unsubscribe(t.addrs[news]) })
}

func (t *tinker) overhear() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(4*t.some(12))*time.Microsecond)
	defer cancel()
	for m := new(zcom.Message); ; {
		if err := t.program.ReadInto(ctx, m); errors.Is(err, context.DeadlineExceeded) {
			return nil
		} else if err != nil {
			return err
		}
		if id, intact := t.noise.identify(m); intact {
			t.note(overheard, id, len(m.Data))
		} else {
			t.note(garbled, id, len(m.Data))
		}
	}
}

// listen checks what comes in a short time. The ledger does not follow these copies.
func (t *tinker) listen() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(t.some(12))*time.Microsecond)
	defer cancel()
	for range t.some(6) {
		m, err := t.program.Read(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			break
		} else if err != nil {
			return err
		}
		if id, intact := t.noise.identify(m); !intact && (m.Type == zcom.TypeData || m.Type == zcom.TypeInput) {
			t.note(garbled, id, len(m.Data))
		}
	}
	return nil
}

// purge is done in about half of the rounds, so that in the others nothing excuses a loss.
func (t *tinker) purge() (err error) {
	for n := t.some(4); n > 0 && err == nil && t.now()>>2%2 == 1; n-- {
		t.nap(time.Millisecond)
		err = t.insist(func() error {
			t.note(purging, 0, 0)
			_, err := t.system.Purge(t.addrs[perishable])
			if err == nil {
				t.note(purged, 0, 0)
			}
			return err
		})
	}
	return err
}

// shunt moves loop to either port, which must cost its traffic nothing.
func (t *tinker) shunt() error { return t.move(t.addrs[loop]) }

func (t *tinker) move(addr zcom.Addr) error {
	port := t.random.IntN(loopPorts)
	return t.insist(func() error { return t.system.MoveTerminal(context.Background(), addr, 0, port) })
}

// forbid keeps the other tinker waiting, now and then for long enough to be killed at it.
func (t *tinker) forbid() error {
	if err := t.insist(func() error { return t.system.AllowReconfiguration(false) }); err != nil {
		return err
	}
	if t.nap(3 * time.Millisecond); t.oneIn(8) {
		t.nap(2 * fusePatience)
	}
	return t.pardon()
}

// pardon lifts a ban, which may be a predecessor's.
func (t *tinker) pardon() error {
	return t.insist(func() error {
		all, err := t.system.Tables()
		if err != nil || all.Header.HCSTATE >= 0 {
			return err
		}
		return t.system.AllowReconfiguration(true)
	})
}
