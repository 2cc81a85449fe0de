package ldm

import (
	"cmp"
	"errors"
	"slices"
	"time"
)

// A commit has three steps. It works out where each message goes, at one version
// of the tables. It finds room for all of them, holding one lane for each queue.
// Then one store decides; see commitTogether.

// A purpose says why a message is sent, and so which failures can be borne.
type purpose uint8

const (
	forSender     purpose = iota // None.
	forCaller                    // To a call, whose caller may have gone.
	forResponse                  // For the message being consumed. To wait could be to wait for ourselves.
	forSubscriber                // The subscriber may have gone,
	forLossy                     // or be full too.
)

func (why purpose) bears(err error) bool {
	switch {
	case errors.Is(err, ErrStale):
		return why != forSender
	case indirect(err):
		return why >= forResponse
	}
	return (why == forLossy || why == forResponse) && (noRoom(err) && !errors.Is(err, errSaving) || errors.Is(err, ErrTooLarge))
}

// A posting is a message and the queue that takes it.
type posting struct {
	to      Addr
	letter  letter
	data    []byte
	purpose purpose
	delay   delay // If it is for the monitor to hold.
	skipped error // Why it is not sent.
}

// A manifest is one attempt's plan. It keeps its memory for the next.
type manifest struct {
	postings []posting
	bookings []booking
	booked   map[uint32]int // By circuit and priority.
	choices  choices
	boxes    []*box
	reading  *queue // Where the message being consumed is.
	decided  bool   // The commit has been made.
}

// dispatch makes one attempt. It consumes source too, unless that is nil.
func (tx *Tx) dispatch(source *entry, patient bool) (err error) {
	tx.decided = false
	for range 3 {
		if err = tx.p.a.inspect(tx.plan); err != nil {
			break
		}
		if source != nil && source.place.kind() != inParcel && source.wantsResponse(0) {
			tx.respondTo(source)
		}
		if err = tx.post(source, patient); !indirect(err) { // Or an address has just been mapped.
			break
		}
	}
	clear(tx.postings) // They would keep the data alive.
	return err
}

func (tx *Tx) respondTo(e *entry) {
	l, to := tx.p.a.responseTo(e, 0)
	var data []byte
	if e.Mode&modeWithData != 0 {
		data = e.Data
	}
	tx.postings = append(tx.postings, posting{to: to, letter: l, data: data, purpose: forResponse})
}

// plan fills the manifest.
func (tx *Tx) plan(s snapshot) error {
	tx.postings, tx.bookings = tx.postings[:0], tx.bookings[:0]
	clear(tx.booked)
	if len(s.block.LTERMs()) > 0 {
		tx.weighBundles(s)
	}
	var now time.Time
	reading, bytes := tx.reading, int64(0)
	for i := range tx.items {
		it := &tx.items[i]
		t, err := s.reach(it.to)
		switch {
		case err != nil && !indirect(err) && !it.purpose.bears(err):
			return err
		case t.addr == LogProcessor:
			return Invalid("a message to the log processor cannot be part of a transaction; use Send")
		case it.when.timed:
			if now.IsZero() {
				now = time.Now()
			}
			err = tx.planDelayed(s, it, t.addr, now)
		case !indirect(err):
			tx.postings = append(tx.postings, posting{to: it.to, letter: it.letter, data: it.data, purpose: it.purpose})
			if err == nil && &s.queues[t.queue] == reading { // It takes the place of the one consumed.
				tx.postings[len(tx.postings)-1].letter.exempt, reading = true, nil
			}
			err = nil
		case t.addr.ZLU() < s.firstZLU:
			err = tx.planOutput(s, it, t.addr)
		default:
			err = tx.planTopic(s, it, t.addr)
		}
		if err != nil {
			return err
		}
	}
	for i := range tx.postings {
		bytes += s.cost(len(tx.postings[i].data))
	}
	return s.checkBulk(len(tx.postings), bytes)
}

// weighBundles notes how many messages each master is about to be given.
func (tx *Tx) weighBundles(s snapshot) {
	if tx.choices == nil {
		tx.choices = choices{}
	}
	clear(tx.choices)
	for i := range tx.items {
		if t, err := s.reach(tx.items[i].to); indirect(err) && t.addr.ZLU() < s.firstZLU && !tx.items[i].when.timed {
			if term, err := s.primary(t.addr); err == nil && s.slaves(term) > 0 { // plan meets any error again.
				tx.choices[term.circuit] = choice{messages: tx.choices[term.circuit].messages + 1}
			}
		}
	}
}

func (tx *Tx) planOutput(s snapshot, it *item, to Addr) error {
	if err := checkTerminalSize(len(it.data)); err != nil {
		return err
	}
	out := posting{letter: it.letter, data: it.data}
	x, err := tx.p.exitFor(s, to, &out.letter, tx.choices)
	if err != nil {
		return err
	}
	if out.to = x.multiplexer; out.to == 0 {
		out.to = s.systemAddr(s.exchangeQueue())
		tx.addBooking(s.bookingFor(&out.letter, x.limit, len(it.data)))
	}
	tx.postings = append(tx.postings, out)
	return nil
}

func (tx *Tx) addBooking(b booking) {
	key := uint32(b.circuit)<<8 | uint32(b.priority)
	if i, known := tx.booked[key]; known {
		tx.bookings[i].messages++
		tx.bookings[i].cost += b.cost
		return
	}
	if tx.booked == nil {
		tx.booked = map[uint32]int{}
	}
	tx.booked[key], tx.bookings = len(tx.bookings), append(tx.bookings, b)
}

// planTopic gives each subscriber a copy of its own.
func (tx *Tx) planTopic(s snapshot, it *item, topic Addr) error {
	of, err := s.audienceOf(topic, RoleNormal)
	if err != nil {
		return err
	}
	list, err := s.members(nil, of)
	for _, m := range list {
		out := posting{to: m.Addr, letter: it.letter, data: it.data, purpose: forSubscriber}
		if out.letter.To = topic; m.Lossy {
			out.purpose = forLossy
		}
		tx.postings = append(tx.postings, out)
	}
	return err
}

// post carries out the manifest.
func (tx *Tx) post(source *entry, patient bool) (err error) {
	if tx.p.a.frozen() { // Even what passes every limit, for each try at that would disturb the save.
		return errSaving
	}
	a, post, all := tx.p.a, &tx.p.post, tx.postings
	for i := range tx.bookings {
		if err := a.checkBooking(&tx.bookings[i]); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(all, func(p posting) bool { return p.to != all[0].to }) {
		slices.SortStableFunc(all, func(p, q posting) int { return cmp.Compare(p.to, q.to) })
		post.several.Lock()
		defer post.several.Unlock()
	}
	tx.boxes = tx.boxes[:0]
	for rest := all; len(rest) > 0 && err == nil; {
		n := 1
		for n < len(rest) && rest[n].to == rest[0].to {
			n++
		}
		err, rest = tx.fill(rest[:n], patient && len(all) == 1), rest[n:]
	}
	if err == nil && len(tx.boxes) == 0 && post.isClosed() {
		err = ErrClosed
	}
	if err == nil {
		err = tx.decide(source)
	}
	for _, b := range tx.boxes {
		b.disband() // Unless it has been committed.
		b.unlock()
	}
	return err
}

// fill makes a batch of postings that are all for one queue, and keeps its box
// locked, or skips them.
func (tx *Tx) fill(postings []posting, patient bool) error {
	to := postings[0].to
	b, err := tx.p.post.lock(to)
	if err != nil {
		return err
	}
	if err = b.takeAll(postings, patient); err == nil {
		tx.boxes = append(tx.boxes, b)
		return nil
	}
	b.disband()
	b.unlock()
	for i := range postings {
		if postings[i].skipped = err; postings[i].purpose.bears(err) {
			continue
		}
		if noRoom(err) {
			return tx.p.a.blockage(to, err)
		}
		return err
	}
	return nil
}

func (b *box) takeAll(postings []posting, patient bool) error {
	counted := 0
	for i := range postings {
		if !postings[i].letter.exempt {
			counted++
		}
	}
	err := b.allow(counted)
	if err == nil && postings[0].letter.delayed {
		err = b.a.allowDelayed(postings)
	}
	for i := 0; i < len(postings) && err == nil; i++ {
		p, header := &postings[i], 0
		if p.letter.delayed {
			header = parcelHeader
		}
		p.letter.size, p.letter.patient = header+len(p.data), patient
		var body []byte
		if body, err = b.reserve(&p.letter); err != nil {
			break
		}
		if p.letter.delayed {
			p.delay.encode(body, p.letter.from, len(p.data))
		}
		b.fill(body[header:], p.data)
		b.enlist()
	}
	return err
}

// decide counts the terminals' output, and commits.
func (tx *Tx) decide(source *entry) (err error) {
	a := tx.p.a
	if len(tx.bookings) > 0 {
		a.self.admitting.Add(1)
		defer a.self.admitting.Add(-1)
		if !a.bookAll(tx.bookings) {
			return errTransmit
		}
	}
	tx.decided = true
	if len(tx.boxes) > 0 {
		err = commitTogether(tx.boxes, source)
	} else if source != nil {
		a.finish(source)
	}
	for i := range tx.postings {
		if p := &tx.postings[i]; p.skipped != nil {
			a.countSkipped(p)
		}
	}
	if slices.ContainsFunc(tx.items, func(it item) bool { return it.when.timed }) {
		a.control.alarm.Ring()
	}
	return err
}

func (a *Attachment) countSkipped(p *posting) {
	switch {
	case p.purpose >= forSubscriber:
		a.miss(p.to)
	case errors.Is(p.skipped, ErrStale):
		a.count(countLateReplies, 1)
	default:
		a.count(countLostResponses, 1)
	}
}

// miss counts a message that a subscriber did not get, unless it has gone.
func (a *Attachment) miss(subscriber Addr) {
	if a.remote(subscriber) {
		a.count(countMissed, 1)
	} else if q, _, gone := a.queueAt(subscriber); gone == nil {
		a.queues[q].missed.Add(1)
		a.count(countMissed, 1)
	}
}
