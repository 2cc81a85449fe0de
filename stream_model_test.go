package zcom_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// This model sends and reads in long streams, so that the fast paths are open when something changes.

var streamSeeds = flag.Int("stream-seeds", 0, "how many seeds the seeded tests of streams try")

// A modelSource is a Sender or, if s is nil, a Program's own sends.
type modelSource struct {
	p            *zcom.Program
	s            *zcom.Sender
	to           zcom.Addr
	tags         [2]uint16
	began, ended int // In messages sent by all.
}

type modelMessage struct {
	n, size     int
	source      *modelSource
	topic       zcom.Addr
	tags        [2]uint16
	redelivered bool
}

// precedes reports whether m, which was sent earlier, has to be read before later.
func (m *modelMessage) precedes(later *modelMessage) bool {
	its, other := m.source, later.source
	return m.redelivered || its == other || its.ended != 0 && its.ended <= other.began ||
		its.p == other.p && (its.s == nil || other.s == nil && m.topic != zcom.Addr{})
}

type modelQueue struct {
	*zcom.Program
	r       *zcom.Receiver
	shared  bool
	limit   int
	lossy   map[zcom.Addr]bool // For each topic that it subscribes to.
	missed  uint64
	backlog []modelMessage
	inHand  *modelMessage
}

// room returns how many more messages q's limit allows. One in a shared reader's slot does not count.
func (q *modelQueue) room() int {
	n := len(q.backlog)
	if q.shared && n > 0 && q.backlog[0].redelivered {
		n--
	} else if !q.shared && q.inHand != nil {
		n++
	}
	return q.limit - n
}

type streamModel struct {
	*rig.World
	*rand.Rand
	t       *testing.T
	now     int
	topics  []zcom.Addr
	queues  []*modelQueue
	sources []*modelSource // The Programs, and then the Senders.
	kept    map[*zcom.Kept]modelMessage
	into    zcom.Message
}

const modelPrograms = 2

func oneOf[T any](s *streamModel, of ...T) T { return of[s.IntN(len(of))] }

func (s *streamModel) anyAddr() zcom.Addr {
	return oneOf(s, s.topics[0], s.topics[0], s.topics[1], oneOf(s, s.queues...).Addr())
}

// sent checks the result of sending count messages like m to an address, and queues them if that is nil.
func (s *streamModel) sent(err error, to zcom.Addr, count int, m modelMessage) {
	full := false
	for _, q := range s.queues {
		lossy, subscribes := q.lossy[to]
		full = full || (q.Addr() == to || subscribes && !lossy) && q.room() < count
	}
	switch {
	case err == nil && full, fixture.Lacks(err, errs.WantLimit) && !full:
		s.t.Fatalf("sending message %d = %v, and a queue is full: %v", m.n, err, full)
	case err == nil:
		s.queue(to, count, m)
	case !full:
		rig.Fails(s.t, err, zcom.ErrFull)
	}
}

func (s *streamModel) queue(to zcom.Addr, count int, m modelMessage) {
	for _, q := range s.queues {
		lossy, subscribes := q.lossy[to]
		if m.topic = (zcom.Addr{}); subscribes {
			m.topic = to
		} else if q.Addr() != to {
			continue
		}
		if lossy {
			if missed := s.Stat(q.Addr()).Missed; missed != q.missed {
				rig.Equal(s.t, "messages missed", missed-q.missed, uint64(count))
				q.missed = missed
				continue
			} else if q.room() < count {
				s.t.Fatalf("message %d passed a lossy subscriber's limit", m.n)
			}
		}
		for range count {
			q.backlog = append(q.backlog, m)
		}
	}
}

func (s *streamModel) message(from *modelSource, size int) (modelMessage, []byte) {
	s.now++
	return modelMessage{n: s.now, size: size, source: from, tags: from.tags}, rig.Payload(s.now, size)
}

// send sends one message, in a way that style chooses.
func (s *streamModel) send(from *modelSource, size, style int) {
	m, data := s.message(from, size)
	count, tags, easy := 1, zcom.Tags(m.tags[0], m.tags[1]), s.plentyOfRoom()
	var err error
	switch {
	case from.s != nil && easy && style == 0:
		err = from.s.Commit(copy(s.Loan(from.s, size), data))
	case from.s != nil && easy:
		err = from.s.Send(s.Ctx, data)
	case from.s != nil:
		err = from.s.TrySend(data)
	case style == 0:
		tx := from.p.Begin()
		count = 2
		rig.OK(s.t, errors.Join(tx.Put(from.to, data, tags), tx.Put(from.to, data, tags)))
		err = tx.TryCommit()
	case easy && m.tags == [2]uint16{}:
		err = from.p.Send(s.Ctx, from.to, data)
	default:
		err = from.p.TrySend(from.to, data, tags)
	}
	s.sent(err, from.to, count, m)
}

// plentyOfRoom reports whether a send is sure not to wait.
func (s *streamModel) plentyOfRoom() bool {
	return !slices.ContainsFunc(s.queues, func(q *modelQueue) bool { return q.room() < 1 || len(q.backlog) > 100 })
}

// take checks that m may come next from q, and removes it.
func (s *streamModel) take(q *modelQueue, m *zcom.Message, err error) *modelMessage {
	rig.OK(s.t, err)
	i := slices.IndexFunc(q.backlog, func(c modelMessage) bool {
		return c.size == len(m.Data) && bytes.HasPrefix(m.Data, rig.Payload(c.n, 8))
	})
	if i < 0 {
		s.t.Fatalf("%s got a message that it should not have: % .12x", q.Name(), m.Data)
	}
	want := q.backlog[i]
	s.compare(m, want)
	for _, earlier := range q.backlog[:i] {
		if earlier.precedes(&want) {
			s.t.Fatalf("at %s, %+v from %+v overtook %+v from %+v", q.Name(), want, *want.source, earlier, *earlier.source)
		}
	}
	copy(q.backlog[1:], q.backlog[:i])
	q.backlog = q.backlog[1:]
	return &want
}

func (s *streamModel) compare(m *zcom.Message, want modelMessage) {
	if !bytes.Equal(m.Data, rig.Payload(want.n, want.size)) || m.From != want.source.p.Addr() || m.To() != want.topic ||
		m.Tags != want.tags || m.Redelivered != want.redelivered || m.Type != zcom.TypeData {
		s.t.Fatalf("got %d bytes from %v by %v, with tags %v and Redelivered %v; want %+v", len(m.Data), m.From, m.To(), m.Tags, m.Redelivered, want)
	}
}

// read takes up to count messages, in a way that style chooses.
func (s *streamModel) read(q *modelQueue, count, style int) {
	if style < 2 && !q.shared {
		rig.OK(s.t, q.r.Ack())
		q.inHand = nil
	}
	for range min(count, len(q.backlog)) {
		switch style {
		case 0:
			m, err := q.Read(s.Ctx)
			s.take(q, m, err)
		case 1:
			s.take(q, &s.into, q.ReadInto(s.Ctx, &s.into))
		case 2:
			m, err := q.r.TryNext()
			q.inHand = s.take(q, m, err)
		default:
			m, err := q.r.Next(s.Ctx)
			q.inHand = s.take(q, m, err)
		}
	}
}

// stream has one source send for a while. The readers may keep up, and other sources may break in.
func (s *streamModel) stream() {
	from, style, readStyle := oneOf(s, s.sources...), s.IntN(3), s.IntN(5)
	if from.s == nil {
		from.to, from.tags = s.anyAddr(), [2]uint16{uint16(s.IntN(2))}
	}
	size, readEvery, breakIn := oneOf(s, 8, 8, 64, 64, 100, 500, 2000), oneOf(s, 1, 20, 20, 20, 5000), oneOf(s, 10, 300, 5000)
	for n := range oneOf(s, 3, 40, 400, 800) {
		if s.send(from, size+n%9, style); s.IntN(breakIn) == 0 {
			s.send(oneOf(s, s.sources...), oneOf(s, 8, 600, 5000), 1)
		}
		for _, q := range s.queues {
			if n%readEvery == readEvery-1 {
				s.read(q, 2*readEvery, readStyle)
			}
		}
	}
}

func (s *streamModel) renewSender(i int) {
	if old := s.sources[i]; old != nil {
		rig.OK(s.t, old.s.Close())
		old.ended = s.now + 1
	}
	from := &modelSource{p: s.sources[s.IntN(modelPrograms)].p, to: s.anyAddr(), tags: [2]uint16{0, uint16(s.IntN(3))}, began: s.now + 1}
	from.s, s.sources[i] = s.Sender(from.p, from.to, zcom.Tags(from.tags[0], from.tags[1])), from
}

func (s *streamModel) reopen(q *modelQueue, name string) {
	var kind zcom.OpenOption
	if q.shared {
		kind = zcom.Shared()
	}
	q.Program = s.Open(name, kind)
	q.r = s.Receiver(q.Program)
}

// change does something other than send.
func (s *streamModel) change() {
	q, topic := oneOf(s, s.queues...), oneOf(s, s.topics...)
	switch s.IntN(10) {
	case 0, 1:
		rig.OK(s.t, q.Subscribe(topic))
		q.lossy[topic] = false
	case 2:
		if delete(q.lossy, topic); s.IntN(3) > 0 {
			rig.OK(s.t, q.Unsubscribe(topic))
			return
		}
		rig.OK(s.t, q.Subscribe(topic, zcom.Lossy()))
		q.lossy[topic] = true
	case 3:
		q.limit = oneOf(s, 0, 30, 500, math.MaxInt32, math.MaxInt32, math.MaxInt32, math.MaxInt32)
		rig.OK(s.t, q.SetLimit(q.limit))
	case 4:
		if q.inHand != nil && (len(q.backlog) == 0 || !q.backlog[0].redelivered) {
			q.inHand.redelivered = true
			q.backlog, q.inHand = slices.Insert(q.backlog, 0, *q.inHand), nil
			rig.OK(s.t, q.Close())
			s.reopen(q, q.Name())
		}
	case 5:
		if q.inHand != nil {
			s.kept[must(q.r.Keep())(s.t)], q.inHand = *q.inHand, nil
		}
	case 6:
		s.Audit()
	default:
		for range 5 {
			s.read(q, oneOf(s, 1, 2, 10, 1000), s.IntN(4))
		}
	}
}

// lend has something change while a loan is open.
func (s *streamModel) lend() {
	from, size := oneOf(s, s.sources[modelPrograms:]...), oneOf(s, 8, 600, 5000)
	if !s.plentyOfRoom() {
		return
	}
	loan := s.Loan(from.s, size)
	if s.change(); s.IntN(2) == 0 {
		s.send(s.sources[s.IntN(modelPrograms)], 8, 1)
	}
	m, data := s.message(from, size)
	if copy(loan, data); s.IntN(4) == 0 {
		from.s.Abort()
		return
	}
	rig.OK(s.t, from.s.Commit(size))
	s.queue(from.to, 1, m)
}

func runStreamModel(t *testing.T, seed int) {
	s := &streamModel{t: t, Rand: rand.New(rand.NewPCG(uint64(seed), 0)), kept: map[*zcom.Kept]modelMessage{}}
	s.World = rig.New(t, oneOf(s, "Buffer-Pool 4M", streamPool))
	s.topics = []zcom.Addr{must(s.Sys.Topic("A"))(t), must(s.Sys.Topic("B"))(t)}
	for i := range 3 {
		q := &modelQueue{shared: s.IntN(3) == 0, limit: math.MaxInt32, lossy: map[zcom.Addr]bool{s.topics[0]: false}}
		s.reopen(q, fmt.Sprint("Q", i))
		rig.OK(t, q.Subscribe(s.topics[0]))
		s.queues = append(s.queues, q)
	}
	s.sources = make([]*modelSource, modelPrograms+3)
	for i := range s.sources {
		if i < modelPrograms {
			s.sources[i] = &modelSource{p: s.Open(""), to: s.topics[0]}
		} else {
			s.renewSender(i)
		}
	}
	for range 150 {
		oneOf(s, s.stream, s.stream, s.stream, s.change, s.change, s.change, s.change, s.lend, func() { s.renewSender(modelPrograms + s.IntN(3)) })()
	}
	for _, q := range s.queues {
		s.read(q, math.MaxInt, 2)
		rig.Fails(t, failure(q.r.TryNext()), zcom.ErrEmpty)
		rig.OK(t, q.Delete())
	}
	for k, want := range s.kept {
		s.compare(&k.Message, want)
		k.Release()
	}
	rig.OK(t, errors.Join(s.sources[0].p.Close(), s.sources[1].p.Close(), s.Sys.DeleteTopic("A"), s.Sys.DeleteTopic("B")))
	allFree(t, s.World)
}

func TestStreamsAgainstModel(t *testing.T) {
	awaitBarriers(t)
	for seed := range max(*streamSeeds, effort.Scale(300, 15)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { runStreamModel(t, seed) })
	}
}
