package znode

import "time"

const (
	// minWindow is where a window starts. It takes 64 ms at 64 kbit/s.
	minWindow = 512
	// maxWindow bounds what the broker holds for a link. It is small enough that Post never blocks, which
	// would hold up the other nodes.
	maxWindow = 768 << 10
	// pieceCost is about what a piece takes on the wire beyond its own bytes: our header and NATS's.
	pieceCost = 128

	minReceiptTimeout = 400 * time.Millisecond
	maxReceiptTimeout = 2 * time.Second

	// staleAfter is how long a round trip's time counts in the choice of a link.
	staleAfter = 10 * time.Second
)

// A window limits the bytes on their way over one link to what crosses it in a fraction of
// the heartbeat. It is a congestion window that goes by delay.
//
// Pings and receipts queue behind data frames, in the buffers of the kernel, the network and NATS servers.
// Neither our timeouts nor the servers' can tell that wait from a dead link. Keeping the wait short means that
// a timeout expires only on a link that has really stopped.
type window struct {
	heartbeat   time.Duration
	size        int
	outstanding int // The cost of the pieces that have been posted, and have no receipt yet.

	latest, fastest time.Duration // Round trips of pieces; 0 until there has been one.
	measured        time.Time     // When latest was measured.
}

// A charge is one piece's share of a window.
type charge struct {
	window *window // Nil if no piece is out.
	cost   int
	ahead  int // The window's outstanding bytes once this piece was posted.
	posted time.Time
}

// restart forgets what was known of the link's speed.
func (w *window) restart() {
	*w = window{heartbeat: w.heartbeat, size: minWindow, outstanding: w.outstanding}
}

// targetRoundTrip is how long a full window should take to be acknowledged. It is longer on a link with high
// latency.
func (w *window) targetRoundTrip() time.Duration {
	return min(max(2*w.fastest, min(w.heartbeat/8, time.Second)), w.heartbeat/3)
}

// receiptTimeout is how long to wait for a piece's receipt before asking for it.
func (w *window) receiptTimeout() time.Duration {
	return max(minReceiptTimeout, 3*min(w.latest, w.targetRoundTrip()))
}

// delay ranks the link against the node's other links; the lowest is chosen. A link that has not been used
// lately gets 0, so that it is measured again.
func (w *window) delay(now time.Time) time.Duration {
	if now.Sub(w.measured) > staleAfter {
		return 0
	}
	return w.latest
}

// room says how many of the wanted bytes may go now. It does not cut a piece to fit a small gap.
func (w *window) room(wanted int) (size int, ok bool) {
	free := w.size - w.outstanding
	size = min(wanted, free-pieceCost)
	return size, size == wanted || free >= w.size/2
}

func (w *window) charge(size int, now time.Time) charge {
	w.outstanding += size + pieceCost
	return charge{window: w, cost: size + pieceCost, ahead: w.outstanding, posted: now}
}

// refund gives the piece's share back to the window without a receipt. It reports whether there was any to
// give.
func (c *charge) refund() bool {
	if c.window == nil || c.cost == 0 {
		return false
	}
	c.window.outstanding, c.cost = c.window.outstanding-c.cost, 0
	return true
}

// release gives the piece's share back to the window, and resizes the window by the piece's round trip.
func (c *charge) release(answered bool, now time.Time) {
	w := c.window
	if w == nil {
		return
	}
	c.refund()
	c.window = nil
	w.latest, w.measured = max(now.Sub(c.posted), 1), now
	if !answered { // The piece was lost with its connection, or a later request overtook it on another link.
		w.size = minWindow
		return
	}
	if w.fastest == 0 || w.latest < w.fastest {
		w.fastest = w.latest
	}
	// The window grows to no more than twice what has been tried, since a short burst may
	// pass faster than a long one. Adding minWindow evens out senders that share a link.
	scale := min(float64(w.targetRoundTrip())/float64(w.latest), 2)
	if size := min(int(float64(c.ahead)*scale)+minWindow, maxWindow); scale < 1 || size > w.size {
		w.size = size
	}
}
