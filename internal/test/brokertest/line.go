package brokertest

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// A Wire is one direction of a slow line. All the connections that cross it share its speed.
type Wire struct {
	Rate    atomic.Int64 // Bytes a second; 0 for no limit.
	Carried atomic.Int64 // Bytes.

	mu   sync.Mutex
	free time.Time // When it will have sent all that it has been given.
}

// NewWire returns a wire that carries rate bytes a second.
func NewWire(rate int64) *Wire {
	w := &Wire{}
	w.Rate.Store(rate)
	return w
}

// Relay returns an address that leads to target, over one wire there and another back.
func Relay(t testing.TB, target string, there, back *Wire) string {
	t.Helper()
	l, err := net.Listen("tcp", rig.FreeAddress(t))
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	go func() {
		for {
			near, err := l.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go there.pass(far, near)
			go back.pass(near, far)
		}
	}()
	return l.Addr().String()
}

// pass copies until either connection fails, and then closes both.
func (w *Wire) pass(to, from net.Conn) {
	defer func() { _, _ = to.Close(), from.Close() }()
	for packet := make([]byte, 512); ; {
		n, err := from.Read(packet)
		if err != nil {
			return
		}
		time.Sleep(w.occupy(n))
		if _, err := to.Write(packet[:n]); err != nil {
			return
		}
	}
}

// occupy queues n bytes, and returns how soon they will have crossed.
func (w *Wire) occupy(n int) time.Duration {
	w.Carried.Add(int64(n))
	rate := w.Rate.Load()
	if rate == 0 {
		return 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if now := time.Now(); w.free.Before(now) {
		w.free = now
	}
	w.free = w.free.Add(time.Duration(n) * time.Second / time.Duration(rate))
	return time.Until(w.free)
}
