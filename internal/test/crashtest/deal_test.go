package crashtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
)

// A part is one message of a deal.
type part struct {
	To      string // Empty for the reply to the message in hand.
	Message message
	After   time.Duration
	Key     string
}

// parts returns a message of each size for one destination.
func parts(to string, sizes ...int) (list []part) {
	for _, size := range sizes {
		list = append(list, part{To: to, Message: message{Size: size}})
	}
	return list
}

// A deal is a transaction.
type deal struct {
	Parts   []part
	Ack     bool
	Refused bool   // Something has no room, so it must fail.
	Rival   string // A terminal whose last room is taken as soon as the deal has booked another's.

	source    message // What it acknowledges.
	withdrawn message
	cut       bool // Its committer was killed at it.
}

func dealOf(lists ...[]part) deal { return deal{Parts: slices.Concat(lists...)} }

func (d deal) acking() deal {
	d.Ack = true
	return d
}

// faults judges a deal once every queue has been emptied.
func (d *deal) faults(records map[message]*record) (faults []string) {
	var came, missing []part
	for _, p := range d.Parts {
		if records[p.Message].consumed {
			came = append(came, p)
		} else {
			missing = append(missing, p)
		}
	}
	switch {
	case len(came) > 0 && d.Refused:
		faults = append(faults, fmt.Sprintf("a refused transaction has sent %v", came))
	case len(came) > 0 && len(missing) > 0:
		faults = append(faults, fmt.Sprintf("a transaction has sent %v, but not %v", came, missing))
	}
	if d.Ack && d.cut && !d.Refused && records[d.source].consumed == (len(came) > 0) {
		faults = append(faults, fmt.Sprintf("a transaction has sent %d messages; %v, which it acknowledges, came again: %v",
			len(came), d.source, records[d.source].consumed))
	}
	if d.withdrawn.Size != 0 && d.cut && records[d.withdrawn].consumed == (len(came) > 0) {
		faults = append(faults, fmt.Sprintf("a transaction has sent %d messages; %v, which it withdraws, fell due: %v",
			len(came), d.withdrawn, records[d.withdrawn].consumed))
	}
	return faults
}

// stage adds d's messages to tx.
func (d *deal) stage(c changer, tx *zcom.Tx, inHand *zcom.Message) (err error) {
	for _, p := range d.Parts {
		switch data := p.Message.bytes(); {
		case p.To == "":
			err = errors.Join(err, tx.Reply(inHand, data))
		case p.Key != "":
			err = errors.Join(err, tx.PutAfter(p.After, c.at(p.To), data, zcom.Key(p.Key)))
		case p.After != 0:
			err = errors.Join(err, tx.PutAfter(p.After, c.at(p.To), data))
		default:
			err = errors.Join(err, tx.Put(c.at(p.To), data))
		}
	}
	return err
}

func (v *victim) commit(ctx context.Context, d *deal) error {
	c := changer{ctx, v.sys, v.program}
	tx := cmp.Or(v.tx, c.p.Begin())
	v.tx = nil
	err := d.stage(c, tx, v.inHand)
	if err == nil && d.Ack {
		err = tx.Ack(v.receiver)
	}
	if err != nil {
		return err
	}
	if !d.Refused {
		return tx.Commit(ctx)
	}
	var rivalErr error
	if d.Rival != "" {
		v.meddleOnce("output.counted", func() { rivalErr = sendAnonymously(c, d.Rival) })
	}
	if err = tx.TryCommit(); errors.Is(err, zcom.ErrFull) {
		return rivalErr
	}
	return errors.Join(errors.New("a transaction that has no room was not refused"), err, rivalErr)
}

// meddleOnce has the victim do what another process might, when it next comes to point.
func (v *victim) meddleOnce(point string, do func()) {
	mute := func(muted bool) {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.muted = muted
	}
	v.meddle = func(at string) {
		if at == point {
			v.meddle = nil
			mute(true)
			do()
			mute(false)
		}
	}
}

func sendAnonymously(c changer, to string) error {
	p, err := c.sys.Open("")
	if err != nil {
		return err
	}
	return errors.Join(p.TrySend(c.at(to), make([]byte, tiny)), p.Close())
}

// enter numbers d's messages, in one stream for now and one for later.
func (w *world) enter(d deal, now, later int) *deal {
	d.Parts = slices.Clone(d.Parts)
	for i := range d.Parts {
		p, stream := &d.Parts[i], now
		if p.After != 0 {
			stream = later
		}
		p.Message = w.issue(stream, p.Message.Size)
		w.note(p.Message, func(r *record) { r.due = time.Now().Add(p.After) })
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.deals = append(w.deals, &d)
	return &d
}

func (w *world) accept(d *deal) {
	for _, p := range d.Parts {
		w.note(p.Message, func(r *record) { r.accepted = true })
	}
}

// commit has the puppet carry out a deal, and books the result.
func (p *puppet) commit(plan deal) {
	if p.dead {
		return
	}
	d := p.w.enter(plan, inDeal, putOff)
	p.do(order{Do: "commit", Deal: d})
	if d.cut = p.dead; d.Refused {
		return
	}
	if !d.cut {
		p.w.accept(d)
	}
	if d.withdrawn.Size != 0 {
		p.w.note(d.withdrawn, func(r *record) {
			if r.consumed && !d.cut {
				p.w.t.Errorf("%v has both fallen due and been withdrawn", d.withdrawn)
			}
			r.acking, r.consumed = d.cut, r.consumed || !d.cut
		})
	}
	if d.Ack {
		d.source, p.inHand = p.inHand, message{}
		p.w.note(d.source, func(r *record) { r.acking, r.consumed = d.cut, r.consumed || !d.cut })
	}
}

// commit has the peer carry out a deal, which must not have to wait.
func (s *site) commit(plan deal) {
	s.t.Helper()
	s.commitEntered(s.enter(plan, dealProbe, putOffProbe))
}

func (s *site) commitEntered(d *deal) {
	s.t.Helper()
	tx := s.peer.Begin()
	s.must(d.stage(changer{s.ctx, s.sys, s.peer}, tx, nil))
	s.must(tx.TryCommit())
	s.accept(d)
}

// corpseOf runs a process that does orders and dies in d, the nth time that it comes to point.
func (s *site) corpseOf(d deal, point string, nth int, orders ...order) {
	c := s.newPuppet(fromCorpse)
	c.each(orders...)
	c.arm(trial{point: point, nth: nth, kill: true})
	if c.commit(d); !c.dead {
		s.t.Fatalf("the corpse never came to %s", point)
	}
}
