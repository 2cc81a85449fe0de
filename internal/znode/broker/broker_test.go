package broker

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// streamInfo returns nil while the station's stream cannot be asked.
func (s *station) streamInfo() *jetstream.StreamInfo {
	session := s.home.current.Load()
	if session == nil {
		return nil
	}
	js, err := jetstream.New(session.Conn)
	rig.OK(s.t, err)
	ctx, cancel := context.WithTimeout(s.ctx, time.Second)
	defer cancel()
	stream, err := js.Stream(ctx, s.nodeName(s.Node))
	if err != nil {
		return nil
	}
	return stream.CachedInfo()
}

func TestEveryNodeReachesEveryOther(t *testing.T) {
	t.Parallel()
	var stations []*station
	for _, c := range mesh(t, 4) {
		stations = append(stations, open(t, c))
	}
	for _, from := range stations {
		for _, to := range stations {
			if from != to {
				from.awaitLink(to.Node, 0, 1)
				converse(from, to, 0)
			}
		}
	}
	rig.Fails(t, stations[0].Post(9, 0, nil), errNoLink)
	rig.Fails(t, stations[0].Ping(2, 1, nil), errNoLink)
	rig.Fails(t, stations[0].Answer(2, 1, nil), errNotConnected)
}

func TestFramesKeepTheirOrderAndLeaveTheStream(t *testing.T) {
	t.Parallel()
	one, two := pair(t, mesh(t, 2))
	rig.Equal(t, "MaxFrame", one.MaxFrame(), 256<<10)
	const count = 300
	fill := func(frame []byte, i int) []byte {
		frame = frame[:[]int{0, 64, maxFrame}[i%3]]
		copy(frame, fmt.Sprintf("%8d", i))
		return frame
	}
	sent, want := make([]byte, maxFrame), make([]byte, maxFrame)
	for i := range count {
		err := errCongested
		for errors.Is(err, errCongested) {
			err = one.Post(2, 0, fill(sent, i))
		}
		rig.OK(t, err)
	}
	for i := range count {
		two.expect(fill(want, i))
	}
	rig.Fails(t, one.Post(2, 0, make([]byte, maxFrame+1)), nats.ErrMaxPayload)
	eventually(t, "the stream is empty", func() bool { return two.streamInfo().State.Msgs == 0 })
	rig.Equal(t, "frames through the stream", two.streamInfo().State.LastSeq, count)
}

func TestEitherNodeRestarts(t *testing.T) {
	t.Parallel()
	configs := mesh(t, 2)
	one := open(t, configs[0])
	one.awaitRemark("refused")
	rig.Fails(t, one.Post(2, 0, nil), errNotConnected)
	two := open(t, configs[1])
	one.awaitLink(2, 0, 1)
	converse(one, two, 0)

	two.Close()
	one.awaitRemark("lost the connection")
	rig.Fails(t, one.Ping(2, 0, nil), errNotConnected)
	rig.Fails(t, two.Post(1, 0, nil), errNotConnected)
	two = open(t, configs[1])
	one.awaitLink(2, 0, 2)
	converse(one, two, 0)
	rig.Equal(t, "remarks", one.said("node 2"), 4)

	two.awaitLink(1, 0, 1)
	one.Close()
	one = open(t, configs[0])
	two.awaitLink(1, 0, 2)
	converse(two, one, 0)
}

func TestDirIsClearedAndRemoved(t *testing.T) {
	t.Parallel()
	c := mesh(t, 1)[0]
	stale := filepath.Join(c.Dir, "stale")
	rig.OK(t, os.MkdirAll(stale, 0o700))
	s := open(t, c)
	_, err := os.Stat(stale)
	rig.Fails(t, err, os.ErrNotExist)
	s.Close()
	_, err = os.Stat(c.Dir)
	rig.Fails(t, err, os.ErrNotExist)
	rig.Equal(t, "remarks", len(s.remarks), 0)
}

func TestTrafficWritesNoFile(t *testing.T) {
	t.Parallel()
	one, two := pair(t, mesh(t, 2))
	frame := make([]byte, maxFrame)
	for range 2 * serverStore / maxFrame {
		rig.OK(t, one.Post(2, 0, frame))
		two.expect(frame)
	}
	rig.OK(t, filepath.WalkDir(two.Dir, func(path string, entry os.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			t.Errorf("the server wrote %s", path)
		}
		return err
	}))
}

func TestAddressInUse(t *testing.T) {
	t.Parallel()
	configs := mesh(t, 2)
	open(t, configs[0])
	configs[1].Listen = configs[0].Listen
	_, err := Open(configs[1])
	rig.Mentions(t, fmt.Sprint(err), "in use", "Local-Node")
	_, err = os.Stat(configs[1].Dir)
	rig.Fails(t, err, os.ErrNotExist)
}

func TestAnotherNodeAtTheAddress(t *testing.T) {
	t.Parallel()
	configs := mesh(t, 2)
	configs[1].Network = "other"
	open(t, configs[1])
	one := open(t, configs[0])
	one.awaitRemark(`"zcom_other_2", not "zcom_zcom_2"`)
	rig.Fails(t, one.Post(2, 0, nil), errNotConnected)
}

// A valve is a TCP proxy that can stop reading.
type valve struct {
	address  string
	accepted atomic.Int32
	shut     sync.RWMutex // Held for writing while nothing is to pass.
}

func newValve(t *testing.T, target string) *valve {
	v := &valve{address: rig.FreeAddress(t)}
	l, err := net.Listen("tcp", v.address)
	rig.OK(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			near, err := l.Accept()
			if err != nil {
				return
			}
			v.accepted.Add(1)
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go v.pass(near, far)
			go v.pass(far, near)
		}
	}()
	return v
}

func (v *valve) pass(to io.WriteCloser, from io.Reader) {
	buffer := make([]byte, 32<<10)
	for err := error(nil); err == nil; {
		var n int
		n, err = from.Read(buffer)
		v.shut.RLock()
		chunk := buffer[:n]
		v.shut.RUnlock()
		if err == nil {
			_, err = to.Write(chunk)
		}
	}
	_ = to.Close()
}

func TestALinkThatStopsReadingHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	configs := mesh(t, 2)
	v := newValve(t, configs[1].Listen)
	configs[0].Remotes[2] = []string{v.address, configs[1].Listen}
	configs[0].Heartbeat = 3 * time.Second
	one, two := pair(t, configs)
	one.awaitLink(2, 1, 1)
	converse(one, two, 0)

	v.shut.Lock()
	frame := bytes.Repeat([]byte("x"), maxFrame)
	var err error
	for err == nil {
		err = one.Post(2, 0, frame)
	}
	rig.Fails(t, err, errCongested)
	for range 2 * serverPending / maxFrame {
		_ = two.Answer(1, 0, frame)
	}
	converse(one, two, 1)

	one.awaitRemark("stopped answering")
	eventually(t, "it dials again", func() bool { return v.accepted.Load() > 1 })
	rig.Fails(t, one.Post(2, 0, frame), errNotConnected)
	converse(one, two, 1)

	v.shut.Unlock()
	one.awaitLink(2, 0, 2)
	two.reach(one.Post, []byte("again"))
}

func TestCloseDoesNotWaitForAHandshake(t *testing.T) {
	t.Parallel()
	configs := mesh(t, 2)
	l, err := net.Listen("tcp", configs[1].Listen)
	rig.OK(t, err)
	defer func() { _ = l.Close() }()
	one := open(t, configs[0])
	conn, err := l.Accept()
	rig.OK(t, err)
	defer func() { _ = conn.Close() }()
	// A greeting without an end keeps the handshake alive, so only Close can end it.
	go func() {
		for err := error(nil); err == nil; time.Sleep(100 * time.Millisecond) {
			_, err = io.WriteString(conn, "I")
		}
	}()
	closed := make(chan struct{})
	go func() {
		one.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(handshakeLimit * 2 / 3):
		t.Error("Close waits for the handshake")
	}
}
