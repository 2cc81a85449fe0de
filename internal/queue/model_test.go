package queue_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A modelled message is number n, of size bytes, sent in run.
type modelled struct {
	n, size     int
	run         *modelRun
	redelivered bool
}

// A modelKept is a message that has been kept, and not yet released.
type modelKept struct {
	*queue.Kept
	modelled
}

// A modelRun is a sender's life, in the model's time, which counts actions.
type modelRun struct{ began, ended int }

// A model is what two queues should hold, and how they are being read.
type model struct {
	a        fixture.System
	shared   bool
	now      int
	queues   [2][]modelled
	limits   [2]int
	programs [2]*ldm.Program
	receiver *queue.Receiver // On queue 0.
	inHand   *modelled
	senders  []*queue.Sender
	runs     []*modelRun
	from     *ldm.Program
	kept     []modelKept
}

// take checks that m is a message that may come next from queue q, and removes it.
func (s *model) take(t *rapid.T, q int, m *msg.Message, err error) *modelled {
	if len(s.queues[q]) == 0 {
		if !errors.Is(err, errs.Empty) {
			t.Fatalf("an empty queue gave %v", err)
		}
		return nil
	}
	rig.OK(t, err)
	i := slices.IndexFunc(s.queues[q], func(c modelled) bool { return bytes.Equal(m.Data, fixture.Payload(c.n, c.size)) })
	if i < 0 {
		t.Fatalf("a message of %d bytes came that is not queued", len(m.Data))
	}
	got := s.queues[q][i]
	if m.Redelivered != got.redelivered {
		t.Fatalf("message %d: Redelivered = %v", got.n, m.Redelivered)
	}
	for _, earlier := range s.queues[q][:i] {
		if earlier.redelivered || earlier.run == got.run || earlier.run.ended != 0 && earlier.run.ended < got.run.began {
			t.Fatalf("message %d overtook %d", got.n, earlier.n)
		}
	}
	s.queues[q] = slices.Delete(s.queues[q], i, i+1)
	return &got
}

// length returns how many messages count against queue q's limit.
func (s *model) length(q int) int {
	n := len(s.queues[q])
	switch {
	case q == 0 && s.shared && n > 0 && s.queues[0][0].redelivered: // It is in a claim slot.
		n--
	case q == 0 && !s.shared && s.inHand != nil:
		n++
	}
	return n
}

func (s *model) send(t *rapid.T) {
	i := rapid.IntRange(0, len(s.senders)-1).Draw(t, "sender")
	q, size := i%2, rapid.SampledFrom([]int{4, 64, 200, 512, 513, 5000, 40_000}).Draw(t, "size")
	for range rapid.IntRange(1, 30).Draw(t, "count") {
		s.now++
		err := s.senders[i].TrySend(fixture.Payload(s.now, size))
		if fixture.Lacks(err, errs.WantLimit) != (s.length(q) >= s.limits[q]) {
			t.Fatalf("TrySend = %v with %d queued and a limit of %d", err, s.length(q), s.limits[q])
		}
		if queue.NoRoom(err) {
			if size <= 4096 && len(s.queues[0])+len(s.queues[1]) == 0 && s.inHand == nil && len(s.kept) == 0 && !fixture.Lacks(err, errs.WantLimit) {
				t.Fatalf("an empty system refused a small message: %v", err)
			}
			return
		}
		rig.OK(t, err)
		if s.runs[i].began == 0 {
			s.runs[i].began = s.now
		}
		s.queues[q] = append(s.queues[q], modelled{n: s.now, size: size, run: s.runs[i]})
	}
}

func (s *model) renewSender(t *rapid.T, i int) {
	if s.senders[i] != nil {
		s.senders[i].Close()
		s.now++
		s.runs[i].ended = s.now
	}
	var err error
	s.senders[i], err = s.from.Sender(s.programs[i%2].Addr(), msg.SendOptions{})
	rig.OK(t, err)
	s.runs[i] = new(modelRun)
}

func (s *model) reopen(t *rapid.T, q int) {
	if s.programs[q] != nil {
		s.programs[q].Close()
	}
	s.programs[q] = s.a.OpenWith(fmt.Sprint("Q", q), queue.OpenOptions{Shared: s.shared})
	if q != 0 {
		return
	}
	if s.inHand != nil {
		s.inHand.redelivered = true
		s.queues[0], s.inHand = slices.Insert(s.queues[0], 0, *s.inHand), nil
	}
	var err error
	s.receiver, err = s.programs[0].Receiver()
	rig.OK(t, err)
}

func (s *model) next(t *rapid.T) {
	for range rapid.IntRange(1, 30).Draw(t, "count") {
		var m msg.Message
		var err error
		if taken, _ := s.receiver.Quick(&m, false); !taken {
			err = s.receiver.TryNext(&m)
		}
		s.inHand = s.take(t, 0, &m, err)
	}
}

func (s *model) keep(t *rapid.T) {
	if s.inHand == nil {
		t.Skip()
	}
	if k, err := s.receiver.Keep(); !errors.Is(err, errs.Full) || len(s.kept) == 0 {
		rig.OK(t, err)
		s.kept, s.inHand = append(s.kept, modelKept{k, *s.inHand}), nil
	}
}

func (s *model) releaseKept(t *rapid.T) {
	for _, k := range s.kept {
		if !bytes.Equal(k.Data, fixture.Payload(k.n, k.size)) {
			t.Fatalf("message %d has changed since it was kept", k.n)
		}
		k.Release()
	}
	s.kept = nil
}

func (s *model) actions(moves *modelRun) map[string]func(*rapid.T) {
	pick := func(t *rapid.T) int { return rapid.IntRange(0, 1).Draw(t, "queue") }
	return map[string]func(*rapid.T){
		"send": s.send, "send more": s.send, "next": s.next, "keep": s.keep, "release": s.releaseKept,
		"ack": func(t *rapid.T) {
			rig.OK(t, s.receiver.Ack())
			s.inHand = nil
		},
		"read": func(t *rapid.T) {
			for range rapid.IntRange(1, 30).Draw(t, "count") {
				m, err := fixture.TryRead(s.programs[1])
				s.take(t, 1, &m, err)
			}
		},
		"move": func(t *rapid.T) {
			if s.inHand == nil {
				t.Skip()
			}
			if err := s.receiver.TryMove(s.programs[1].Addr()); !queue.NoRoom(err) {
				rig.OK(t, err)
				s.queues[1], s.inHand = append(s.queues[1], modelled{n: s.inHand.n, size: s.inHand.size, run: moves}), nil
			}
		},
		"new sender": func(t *rapid.T) { s.renewSender(t, rapid.IntRange(0, len(s.senders)-1).Draw(t, "sender")) },
		"new reader": func(t *rapid.T) {
			s.reopen(t, pick(t))
			*moves = modelRun{}
		},
		"limit": func(t *rapid.T) {
			q := pick(t)
			s.limits[q] = rapid.SampledFrom([]int{0, 1, 7, 100, math.MaxInt32}).Draw(t, "limit")
			rig.OK(t, s.programs[q].SetLimit(s.limits[q]))
		},
		"delete": func(t *rapid.T) {
			rig.OK(t, s.programs[1].Delete())
			if err := s.senders[1].TrySend(nil); !errors.Is(err, errs.Stale) {
				t.Fatalf("TrySend to a deleted queue = %v", err)
			}
			s.queues[1], s.limits[1] = nil, math.MaxInt32
			s.reopen(t, 1)
			for i := 1; i < len(s.senders); i += 2 {
				s.renewSender(t, i)
			}
		},
		"": func(t *rapid.T) {
			fixture.MustBeSound(t, s.a)
			if got := s.a.MustStat(s.programs[1]).Queued; got != len(s.queues[1]) {
				t.Fatalf("Queued = %d, want %d", got, len(s.queues[1]))
			}
		},
	}
}

func checkAgainstModel(t *testing.T, prepare func(*rapid.T, fixture.System)) {
	if checks := flag.Lookup("rapid.checks"); !effort.Exhaustive() && checks.Value.String() == checks.DefValue {
		rig.OK(t, checks.Value.Set("20"))
	}
	rapid.Check(t, func(t *rapid.T) {
		a := fixture.New(t, rapid.SampledFrom([]uint32{200_000, 1 << 20}).Draw(t, "pool"))
		prepare(t, a)
		s := model{
			a: a, shared: rapid.Bool().Draw(t, "shared"), limits: [2]int{math.MaxInt32, math.MaxInt32},
			senders: make([]*queue.Sender, 5), runs: make([]*modelRun, 5), from: a.Attach().MustOpen(""),
		}
		s.reopen(t, 0)
		s.reopen(t, 1)
		for i := range s.senders {
			s.renewSender(t, i)
		}
		t.Repeat(s.actions(new(modelRun)))
		s.from.Close()
		s.releaseKept(t)
		rig.OK(t, errors.Join(s.programs[0].Delete(), s.programs[1].Delete()))
		if pool := a.MustStatus().Pool; pool.Used != 0 || pool.LanesUsed != 0 {
			t.Fatalf("at the end the pool is %+v", pool)
		}
	})
}

func TestQueuesAgainstModel(t *testing.T) { checkAgainstModel(t, func(*rapid.T, fixture.System) {}) }
