package ldm

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// A modelled message is number n, of size bytes, sent in run.
type modelled struct {
	n, size     int
	run         *modelRun
	redelivered bool
}

// A modelRun is a sender's life, in the model's time, which counts actions.
type modelRun struct{ began, ended int }

// A model is what two queues should hold, and how they are being read.
type model struct {
	a        *Attachment
	shared   bool
	now      int
	queues   [2][]modelled
	limits   [2]int
	programs [2]*Program
	receiver *Receiver // On queue 0.
	inHand   *modelled
	senders  []*Sender
	runs     []*modelRun
	from     *Program
}

// take checks that m is a message that may come next from queue q, and removes it.
func (s *model) take(t *rapid.T, q int, m *Message, err error) *modelled {
	if len(s.queues[q]) == 0 {
		if !errors.Is(err, ErrEmpty) {
			t.Fatalf("an empty queue gave %v", err)
		}
		return nil
	}
	must(t, err)
	i := slices.IndexFunc(s.queues[q], func(c modelled) bool { return bytes.Equal(m.Data, payload(c.n, c.size)) })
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
	case q == 0 && s.shared && n > 0 && s.queues[0][0].redelivered: // It is in a tray.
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
		err := s.senders[i].TrySend(payload(s.now, size))
		if errors.Is(err, errLimit) != (s.length(q) >= s.limits[q]) {
			t.Fatalf("TrySend = %v with %d queued and a limit of %d", err, s.length(q), s.limits[q])
		}
		if noRoom(err) {
			if size <= 4096 && len(s.queues[0])+len(s.queues[1]) == 0 && s.inHand == nil && !errors.Is(err, errLimit) {
				t.Fatalf("an empty system refused a small message: %v", err)
			}
			return
		}
		must(t, err)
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
	s.senders[i], err = s.from.Sender(s.programs[i%2].addr, SendOptions{})
	must(t, err)
	s.runs[i] = new(modelRun)
}

func (s *model) reopen(t *rapid.T, q int) {
	if s.programs[q] != nil {
		s.programs[q].Close()
	}
	s.programs[q] = mustOpen(t, s.a, fmt.Sprint("Q", q), OpenOptions{Shared: s.shared})
	if q != 0 {
		return
	}
	if s.inHand != nil {
		s.inHand.redelivered = true
		s.queues[0], s.inHand = slices.Insert(s.queues[0], 0, *s.inHand), nil
	}
	var err error
	s.receiver, err = s.programs[0].Receiver()
	must(t, err)
}

func (s *model) next(t *rapid.T) {
	for range rapid.IntRange(1, 30).Draw(t, "count") {
		var m Message
		var err error
		if m.From, m.Data = s.receiver.Quick(false); m.Data == nil {
			err = s.receiver.TryNext(&m)
		}
		s.inHand = s.take(t, 0, &m, err)
	}
}

func (s *model) actions(moves *modelRun) map[string]func(*rapid.T) {
	queue := func(t *rapid.T) int { return rapid.IntRange(0, 1).Draw(t, "queue") }
	return map[string]func(*rapid.T){
		"send": s.send, "send more": s.send, "next": s.next,
		"ack": func(t *rapid.T) {
			must(t, s.receiver.Ack())
			s.inHand = nil
		},
		"read": func(t *rapid.T) {
			for range rapid.IntRange(1, 30).Draw(t, "count") {
				m, err := tryRead(s.programs[1])
				s.take(t, 1, &m, err)
			}
		},
		"move": func(t *rapid.T) {
			if s.inHand == nil {
				t.Skip()
			}
			r := s.receiver.r
			r.lock()
			defer r.unlock()
			if err := r.moveHeld(s.programs[1].addr); !noRoom(err) {
				must(t, err)
				s.queues[1], s.inHand = append(s.queues[1], modelled{n: s.inHand.n, size: s.inHand.size, run: moves}), nil
			}
		},
		"new sender": func(t *rapid.T) { s.renewSender(t, rapid.IntRange(0, len(s.senders)-1).Draw(t, "sender")) },
		"new reader": func(t *rapid.T) {
			s.reopen(t, queue(t))
			*moves = modelRun{}
		},
		"limit": func(t *rapid.T) {
			q := queue(t)
			s.limits[q] = rapid.SampledFrom([]int{0, 1, 7, 100, math.MaxInt32}).Draw(t, "limit")
			must(t, s.programs[q].SetLimit(s.limits[q]))
		},
		"delete": func(t *rapid.T) {
			must(t, s.programs[1].Delete())
			if err := s.senders[1].TrySend(nil); !errors.Is(err, ErrStale) {
				t.Fatalf("TrySend to a deleted queue = %v", err)
			}
			s.queues[1], s.limits[1] = nil, math.MaxInt32
			s.reopen(t, 1)
			for i := 1; i < len(s.senders); i += 2 {
				s.renewSender(t, i)
			}
		},
		"": func(t *rapid.T) {
			mustBeSound(t, s.a)
			if got := s.a.stat(s.programs[1].queue).Queued; got != len(s.queues[1]) {
				t.Fatalf("Queued = %d, want %d", got, len(s.queues[1]))
			}
		},
	}
}

func checkAgainstModel(t *testing.T, prepare func(*rapid.T, *Attachment)) {
	rapid.Check(t, func(t *rapid.T) {
		a := newSystem(t, rapid.SampledFrom([]uint32{200_000, 1 << 20}).Draw(t, "pool"))
		prepare(t, a)
		s := model{
			a: a, shared: rapid.Bool().Draw(t, "shared"), limits: [2]int{math.MaxInt32, math.MaxInt32},
			senders: make([]*Sender, 5), runs: make([]*modelRun, 5), from: mustOpen(t, attach(t, a.Location), "", OpenOptions{}),
		}
		s.reopen(t, 0)
		s.reopen(t, 1)
		for i := range s.senders {
			s.renewSender(t, i)
		}
		t.Repeat(s.actions(new(modelRun)))
		s.from.Close()
		must(t, errors.Join(s.programs[0].Delete(), s.programs[1].Delete()))
		if pool := a.poolStatus(); pool.Used != 0 || pool.LanesUsed != 0 {
			t.Fatalf("at the end the pool is %+v", pool)
		}
	})
}

func TestQueuesAgainstModel(t *testing.T) { checkAgainstModel(t, func(*rapid.T, *Attachment) {}) }
