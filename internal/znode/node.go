package znode

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/util/logging"
)

// extraPings is how many pings beyond the regular ones a node can draw from us in a tick.
const extraPings = 4

// A node is another system, and what we know of the ways to it.
//
// Only a pong says which incarnation it is, since only that has come from where the
// configuration puts it. A change counts if its ping was sent after the last change, so
// that a dead incarnation's late pong cannot bring it back.
type node struct {
	ldm.Remote
	d     *daemon
	links []link
	run   uint64 // Its daemon's.
	down  bool   // As last remarked on.

	nonce, floor uint64 // The last ping's, and the last before the latest change.
	pinged       time.Time
	extra        int
	awaited      time.Time // Unless a link is up by then, it is down.

	windows []window  // One for each link.
	waiting []*flight // For room in a window.

	harbour harbour
}

type link struct {
	heard  time.Time // Zero if it is down.
	proven bool      // It has been answered on since it last connected or was down.
	nonce  uint64    // Of the last ping that was answered on it.
}

func (d *daemon) newNode(r ldm.Remote, links int) *node {
	now, nonce := time.Now(), rand.Uint64()>>1
	n := &node{Remote: r, d: d, links: make([]link, links), nonce: nonce, floor: nonce, awaited: now.Add(d.heartbeat)}
	n.harbour = harbour{from: n, berths: map[uint16]*berth{}}
	for k := range n.links {
		n.windows = append(n.windows, window{heartbeat: d.heartbeat, size: minWindow})
		if r.LinkUp(k) { // The last daemon's word stands for as long as a pong would.
			n.links[k].heard = now
		}
	}
	return n
}

// frame starts one for n.
func (n *node) frame(kind, link uint8) frame {
	return frame{kind: kind, link: link, from: n.d.number, to: n.Number(), incarnation: n.d.core.Incarnation(), knows: n.Incarnation()}
}

// mutual reports whether f is from the incarnation that we know, and for ours.
func (n *node) mutual(f *frame) bool {
	return f.incarnation == n.Incarnation() && f.knows == n.d.core.Incarnation()
}

func (n *node) greeting(kind, link uint8, nonce uint64) []byte {
	f := n.frame(kind, link)
	f.nonce, f.run, f.maxMessage = nonce, n.d.run, uint32(n.d.core.MaxMessage())
	n.d.scratch = f.appendTo(n.d.scratch[:0])
	return n.d.scratch
}

func (n *node) ping(now time.Time) {
	n.nonce, n.pinged = n.nonce+1, now
	for k := range n.links {
		_ = n.d.carrier.Ping(n.Number(), k, n.greeting(kindPing, uint8(k), n.nonce)) // The link then goes unheard.
	}
}

// hurry pings at once, because the node may have changed.
func (n *node) hurry(now time.Time) {
	if n.extra++; n.extra <= extraPings {
		n.ping(now)
	}
}

func (n *node) receive(f *frame, now time.Time) {
	switch {
	case f.kind == kindPing:
		_ = n.d.carrier.Answer(n.Number(), int(f.link), n.greeting(kindPong, f.link, f.nonce)) // It will ask again.
		if !n.mutual(f) || f.run != n.run || n.pick(0) < 0 {
			n.hurry(now)
		}
	case int(f.link) >= len(n.links):
	case f.kind == kindPong:
		n.pong(f, now)
	case n.mutual(f):
		if l := &n.links[f.link]; l.proven {
			l.heard = now
		}
		n.NoteRefused(f.refused)
		if flight := n.d.flights[f.lane]; flight != nil && flight.to == n {
			flight.receive(f, now)
		}
	}
}

func (n *node) pong(f *frame, now time.Time) {
	changed := f.incarnation != n.Incarnation() || f.run != n.run
	if f.nonce <= n.floor || f.nonce > n.nonce {
		if changed {
			n.hurry(now)
		}
		return
	}
	if changed {
		n.floor, n.run = n.nonce, f.run
		if n.Recognise(f.incarnation, int(f.maxMessage)) {
			n.d.log.Warn(fmt.Sprintf("node %d has been cold-started, so its programs' addresses are stale", n.Number()),
				logging.Event("node_cold_started"), "node", n.Number())
			n.harbour.clear()
			clear(n.links)
			n.awaited = now.Add(n.d.heartbeat)
		}
		for k := range n.links {
			n.links[k].proven = false
		}
		n.hurry(now) // So that it learns that we know it.
	}
	if !n.mutual(f) {
		return
	}
	was, unreachable := n.links[f.link], n.pick(0) < 0
	if n.links[f.link] = (link{now, true, f.nonce}); was.proven {
		return
	}
	n.record()
	n.windows[f.link].restart()
	if unreachable {
		n.d.relaunch(n)
	} else { // What is crossing the other links must not be sent again.
		n.dispatch(now)
	}
}

// excuse leaves out of the node's silence a time for which we ourselves did not run.
func (n *node) excuse(absence time.Duration) {
	if absence <= 0 {
		return
	}
	n.awaited = n.awaited.Add(absence)
	for k := range n.links {
		if l := &n.links[k]; !l.heard.IsZero() {
			l.heard = l.heard.Add(absence)
		}
	}
}

func (n *node) review(now time.Time) {
	if owed := n.extra > extraPings; owed || now.Sub(n.pinged) > min(time.Second, n.d.heartbeat/4)-tick/2 {
		n.ping(now)
	}
	n.extra = 0
	for k := range n.links {
		if now.Sub(n.links[k].heard) > n.d.heartbeat {
			n.links[k] = link{}
		}
	}
	if now.After(n.awaited) || n.pick(0) >= 0 {
		n.record()
	}
}

// record puts the links' states in the tables.
func (n *node) record() {
	var up [maxLinks]bool
	for k, l := range n.links {
		up[k] = !l.heard.IsZero()
	}
	n.Set(up)
	if down := !slices.Contains(up[:], true); down != n.down {
		if n.down = down; down {
			n.d.log.Error(fmt.Sprintf("node %d is down: it has not answered for %v", n.Number(), n.d.heartbeat),
				logging.Event("node_down"), "node", n.Number())
		} else {
			n.d.log.Info(fmt.Sprintf("node %d is up", n.Number()), logging.Event("node_up"), "node", n.Number())
		}
	}
}

// pick returns the first proven link from a number on, or -1.
func (n *node) pick(from int) int {
	for i := range n.links {
		if k := (from + i) % len(n.links); n.links[k].proven {
			return k
		}
	}
	return -1
}

// complain reports a bad frame. It needs no lock.
func (n *node) complain(why error) {
	n.d.log.Warn(fmt.Sprintf("ignoring a frame from node %d: %v; check that it runs the same release of zcom", n.Number(), why),
		logging.Fault("node_frame_ignored", fmt.Sprint(n.Number())), "node", n.Number())
}
