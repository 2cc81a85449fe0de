package broker

import (
	"bytes"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/util/logging"
)

const testToken = "correct-horse-battery-staple"

type linkID struct {
	node uint16
	link int
}

// A station is a broker, and a record of what it has called.
type station struct {
	*Broker
	t        testing.TB
	frames   chan []byte
	expected []string // The frames that expect has taken.

	mu       sync.Mutex
	changed  chan struct{} // Closed and replaced when the fields below change.
	remarks  []string
	connects map[linkID]int
}

// mesh configures nodes 1 to n, each with one link to every other.
func mesh(t testing.TB, n int) []Config {
	configs := make([]Config, n)
	for i := range configs {
		configs[i] = Config{Node: uint16(i + 1), Listen: rig.FreeAddress(t), Dir: filepath.Join(t.TempDir(), "nats")}
	}
	for i := range configs {
		configs[i].Remotes = make(map[uint16][]string)
		for j, other := range configs {
			if i != j {
				configs[i].Remotes[other.Node] = []string{other.Listen}
			}
		}
	}
	return configs
}

func open(t testing.TB, c Config) *station {
	t.Helper()
	s := &station{t: t, frames: make(chan []byte, 1<<14), changed: make(chan struct{}), connects: make(map[linkID]int)}
	c.Receive = func(frame []byte) { s.frames <- frame }
	c.Connected = func(node uint16, link int) { s.record(func() { s.connects[linkID{node, link}]++ }) }
	log := logging.Summarise(logging.Sentences{Say: func(_ slog.Level, text string) {
		if strings.Contains(text, testToken) {
			t.Errorf("a remark shows the secret: %s", text)
		}
		t.Logf("node %d: %s", c.Node, text)
		s.record(func() { s.remarks = append(s.remarks, text) })
	}})
	t.Cleanup(log.Flush)
	c.Log = slog.New(log)
	var err error
	s.Broker, err = Open(c)
	rig.OK(t, err)
	t.Cleanup(s.Close)
	return s
}

// pair opens nodes 1 and 2, and waits until each is connected to the other.
func pair(t testing.TB, configs []Config) (one, two *station) {
	t.Helper()
	one, two = open(t, configs[0]), open(t, configs[1])
	one.awaitLink(2, 0, 1)
	two.awaitLink(1, 0, 1)
	return one, two
}

func (s *station) record(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	close(s.changed)
	s.changed = make(chan struct{})
}

func (s *station) await(what string, done func() bool) {
	s.t.Helper()
	for timeout := time.After(brokertest.Patience); ; {
		s.mu.Lock()
		ok, changed := done(), s.changed
		s.mu.Unlock()
		if ok {
			return
		}
		select {
		case <-changed:
		case <-timeout:
			s.t.Fatalf("node %d waited in vain for %s", s.Node, what)
		}
	}
}

func (s *station) awaitLink(node uint16, link, times int) {
	s.t.Helper()
	s.await(fmt.Sprintf("link %d to node %d", link, node), func() bool { return s.connects[linkID{node, link}] >= times })
}

func (s *station) awaitRemark(words string) {
	s.t.Helper()
	s.await("a remark with "+words, func() bool {
		return slices.ContainsFunc(s.remarks, func(r string) bool { return strings.Contains(r, words) })
	})
}

func (s *station) said(words string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Count(strings.Join(s.remarks, "\n"), words)
}

// expect demands that want is the next frame. On a cluster it passes over repeats, since
// a frame can come both through the stream and by its bypass.
func (s *station) expect(want []byte) {
	s.t.Helper()
	for timeout := time.After(brokertest.Patience); ; {
		select {
		case got := <-s.frames:
			if bytes.Equal(got, want) {
				s.expected = append(s.expected, string(want))
				return
			} else if !s.clustered() || !slices.Contains(s.expected, string(got)) {
				s.t.Fatalf("node %d got %.40q, want %.40q", s.Node, got, want)
			}
		case <-timeout:
			s.t.Fatalf("node %d did not get %.40q", s.Node, want)
		}
	}
}

type sendFunc func(node uint16, link int, frame []byte) error

// reach sends a frame until it arrives, as a user of the broker must where frames get lost.
func (s *station) reach(send sendFunc, frame []byte) {
	s.t.Helper()
	again := time.NewTicker(50 * time.Millisecond)
	defer again.Stop()
	for timeout := time.After(brokertest.Patience); ; {
		select {
		case <-again.C:
			_ = send(s.Node, 0, frame)
		case got := <-s.frames:
			if bytes.Equal(got, frame) {
				return
			}
		case <-timeout:
			s.t.Fatalf("node %d did not get %.40q", s.Node, frame)
		}
	}
}

// converse uses all three calls over one of from's links, on which nothing may be lost.
func converse(from, to *station, link int) {
	from.t.Helper()
	rig.OK(from.t, from.Post(to.Node, link, []byte("post")))
	to.expect([]byte("post"))
	rig.OK(from.t, from.Ping(to.Node, link, []byte("ping")))
	to.expect([]byte("ping"))
	rig.OK(from.t, to.Answer(from.Node, link, []byte("answer")))
	from.expect([]byte("answer"))
}

// eventually polls for a state of NATS, of which no event tells.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	again := time.NewTicker(20 * time.Millisecond)
	defer again.Stop()
	for deadline := time.Now().Add(brokertest.Patience); !done(); <-again.C {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}
