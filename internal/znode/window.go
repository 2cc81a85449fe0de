package znode

import "time"

const (
	// minWindow is where a window starts. It takes 64 ms at 64 kbit/s.
	minWindow = 512
	// maxWindow bounds what the broker holds for a link. It is below what would make a Post
	// wait, which would hold up the other nodes.
	maxWindow = 768 << 10
	// pieceCost is about what a piece takes on the wire beyond its own bytes: our header and NATS's.
	pieceCost = 128

	firstPatience = 400 * time.Millisecond
	lastPatience  = 2 * time.Second

	// staleAfter is how long a round trip's time counts in the choice of a link.
	staleAfter = 10 * time.Second
)

// A window limits the bytes on their way over one link to what crosses it in a fraction of
// the heartbeat. It is a congestion window that goes by delay.
//
// Pings and receipts wait behind cargo, in buffers of the kernel, the network and NATS
// servers. The timers that wait for them, ours and the servers', cannot see the bytes move.
// Keeping that wait short lets each of them run out only on a link that has stopped.
type window struct {
	heartbeat time.Duration
	size      int
	afloat    int // The cost of the pieces that have been posted, and not yet answered for.

	latest, fastest time.Duration // Round trips of pieces; 0 until there has been one.
	measured        time.Time     // When latest was.
}

// A charge is one piece's share of a window.
type charge struct {
	window *window // Nil if no piece is out.
	cost   int
	ahead  int // The window's afloat, with this piece.
	posted time.Time
}

// restart forgets what was known of the link's speed.
func (w *window) restart() { *w = window{heartbeat: w.heartbeat, size: minWindow, afloat: w.afloat} }

// goal is the round trip that a full window should take. It is longer where the distance demands it.
func (w *window) goal() time.Duration {
	return min(max(2*w.fastest, min(w.heartbeat/8, time.Second)), w.heartbeat/3)
}

// patience is how long to wait for a piece's receipt before asking for it.
func (w *window) patience() time.Duration { return max(firstPatience, 3*min(w.latest, w.goal())) }

// delay ranks the link against the node's others. One that has not been used lately comes first, to be measured.
func (w *window) delay(now time.Time) time.Duration {
	if now.Sub(w.measured) > staleAfter {
		return 0
	}
	return w.latest
}

// room says how many of the wanted bytes may go now. It does not cut a piece to fit a small gap.
func (w *window) room(wanted int) (size int, ok bool) {
	free := w.size - w.afloat
	size = min(wanted, free-pieceCost)
	return size, size == wanted || free >= w.size/2
}

func (w *window) charge(size int, now time.Time) charge {
	w.afloat += size + pieceCost
	return charge{window: w, cost: size + pieceCost, ahead: w.afloat, posted: now}
}

// refund gives the share back, though the piece has not been answered for. It reports whether there was any.
func (c *charge) refund() bool {
	if c.window == nil || c.cost == 0 {
		return false
	}
	c.window.afloat, c.cost = c.window.afloat-c.cost, 0
	return true
}

// release gives the share back, and sizes the window by how the piece fared.
func (c *charge) release(answered bool, now time.Time) {
	w := c.window
	if w == nil {
		return
	}
	c.refund()
	c.window = nil
	w.latest, w.measured = max(now.Sub(c.posted), 1), now
	if !answered { // It was lost with its connection, or overtaken by way of another link.
		w.size = minWindow
		return
	}
	if w.fastest == 0 || w.latest < w.fastest {
		w.fastest = w.latest
	}
	// The window grows to no more than twice what has been tried, since a short burst may
	// pass faster than a long one. Adding minWindow evens out senders that share a link.
	scale := min(float64(w.goal())/float64(w.latest), 2)
	if size := min(int(float64(c.ahead)*scale)+minWindow, maxWindow); scale < 1 || size > w.size {
		w.size = size
	}
}
