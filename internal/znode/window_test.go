package znode

import (
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// A model is a link with a rate in bytes a second, and a round trip for its distance alone.
type model struct {
	rate     int
	distance time.Duration
}

// fill sends a full window over the link, round after round, and returns the longest round trip.
func (m model) fill(t *testing.T, w *window, rounds int) (longest time.Duration) {
	now := time.Now()
	for range rounds {
		size, ok := w.room(maxWindow)
		rig.Equal(t, "that an idle link has room", ok && size > 0, true)
		c := w.charge(size, now)
		trip := m.distance + time.Duration(w.outstanding)*time.Second/time.Duration(m.rate)
		now, longest = now.Add(trip), max(longest, trip)
		c.release(true, now)
	}
	return longest
}

func TestWindowFitsTheLink(t *testing.T) {
	const heartbeat = defaultHeartbeat * time.Second
	for _, test := range []struct {
		model
		least int
	}{
		{model{1000, 10 * time.Millisecond}, minWindow},
		{model{slowRate, 50 * time.Millisecond}, slowRate / 2},
		{model{100 << 20, 100 * time.Microsecond}, maxWindow},
		{model{10 << 20, 700 * time.Millisecond}, maxWindow},
	} {
		w := &window{heartbeat: heartbeat, size: minWindow}
		// A connection is given up after three eighths of the heartbeat at the soonest.
		if longest := test.fill(t, w, 30); longest >= heartbeat*3/8 || w.size < test.least {
			t.Errorf("%+v: the window is %d bytes, and a round trip took %v", test.model, w.size, longest)
		}
	}
}

func TestWindowShrinks(t *testing.T) {
	fast, slow := model{rate: 100 << 20}, model{rate: slowRate}
	w := &window{heartbeat: defaultHeartbeat * time.Second, size: minWindow}
	fast.fill(t, w, 30)
	slow.fill(t, w, 1)
	rig.Equal(t, "that one slow round trip shrinks it", w.size < slowRate, true)

	fast.fill(t, w, 30)
	c := w.charge(1, time.Now())
	c.release(false, time.Now())
	rig.Equal(t, "its size after a loss", w.size, minWindow)

	for range 1000 {
		c := w.charge(1, time.Now())
		c.release(true, c.posted)
	}
	rig.Equal(t, "that small messages do not open it", w.size < 2*minWindow, true)
}
