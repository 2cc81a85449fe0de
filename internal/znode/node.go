package znode

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/util/logging"
)

// extraPings limits the pings, beyond the regular ones, that a node's frames can trigger in one tick.
const extraPings = 4

// A node is a remote system, and the state of the links to it.
//
// Only a pong is trusted to say which incarnation the node is, because only a pong is known to come from the
// node's configured address. A pong can change the incarnation only if its ping was sent after the last
// change, so that a late pong from a dead incarnation cannot bring that incarnation back.
type node struct {
	remote.Remote
	d     *daemon
	links []link
	run   uint64 // Identifies the current run of the node's daemon.
	down  bool   // As last logged.

	nonce, nonceFloor uint64 // Of the last ping, and of the last ping before the node last changed.
	pinged            time.Time
	extraAsked        int
	downDeadline      time.Time // The node is marked down unless a link is up by then.

	windows []window    // One for each link.
	waiting []*inFlight // Batches that wait for room in a window.

	reassembler reassembler
}

type link struct {
	heard  time.Time // When the node last answered on this link; zero if the link is down.
	proven bool      // A pong has come since the link last connected or was down.
	nonce  uint64    // Of the last ping that was answered on it.
}

func (d *daemon) newNode(r remote.Remote, links int) *node {
	now, nonce := time.Now(), rand.Uint64()>>1
	n := &node{Remote: r, d: d, links: make([]link, links), nonce: nonce, nonceFloor: nonce, downDeadline: now.Add(d.heartbeat)}
	n.reassembler = reassembler{from: n, partials: map[uint16]*partial{}}
	for k := range n.links {
		n.windows = append(n.windows, window{heartbeat: d.heartbeat, size: minWindow})
		if r.LinkUp(k) { // Trust the previous daemon's record for one heartbeat, like a pong.
			n.links[k].heard = now
		}
	}
	return n
}

// frame returns a frame for n with its header filled in.
func (n *node) frame(kind, link uint8) frame {
	return frame{kind: kind, link: link, from: n.d.number, to: n.Number(), incarnation: n.d.core.Incarnation(), knows: n.Incarnation()}
}

// incarnationsMatch reports whether f comes from the incarnation of n that we know, and is meant for our own.
func (n *node) incarnationsMatch(f *frame) bool {
	return f.incarnation == n.Incarnation() && f.knows == n.d.core.Incarnation()
}

func (n *node) encodePing(kind, link uint8, nonce uint64) []byte {
	f := n.frame(kind, link)
	f.nonce, f.run, f.maxMessage, f.abilities = nonce, n.d.run, uint32(n.d.core.MaxMessage()), readsExtensions
	n.d.scratch = f.appendTo(n.d.scratch[:0])
	return n.d.scratch
}

func (n *node) ping(now time.Time) {
	n.nonce, n.pinged = n.nonce+1, now
	for k := range n.links {
		_ = n.d.carrier.Ping(n.Number(), k, n.encodePing(kindPing, uint8(k), n.nonce)) // After a failure no pong comes, and the link times out.
	}
}

// pingNow pings without waiting for the timer, because the node may have restarted. Past extraPings, the ping
// is left to the next tick.
func (n *node) pingNow(now time.Time) {
	if n.extraAsked++; n.extraAsked <= extraPings {
		n.ping(now)
	}
}

func (n *node) receive(f *frame, now time.Time) {
	switch {
	case f.kind == kindPing:
		_ = n.d.carrier.Answer(n.Number(), int(f.link), n.encodePing(kindPong, f.link, f.nonce)) // If this fails, the node will ping again.
		if !n.incarnationsMatch(f) || f.run != n.run || n.nextProvenLink(0) < 0 {
			n.pingNow(now)
		}
	case int(f.link) >= len(n.links):
	case f.kind == kindPong:
		n.pong(f, now)
	case n.incarnationsMatch(f):
		if l := &n.links[f.link]; l.proven {
			l.heard = now
		}
		n.NoteRefused(f.refused)
		if batch := n.d.inFlight[f.lane]; batch != nil && batch.to == n {
			batch.receive(f, now)
		}
	}
}

func (n *node) pong(f *frame, now time.Time) {
	changed := f.incarnation != n.Incarnation() || f.run != n.run
	if f.nonce <= n.nonceFloor || f.nonce > n.nonce {
		if changed {
			n.pingNow(now)
		}
		return
	}
	if changed {
		n.nonceFloor, n.run = n.nonce, f.run
		if n.Recognise(f.incarnation, int(f.maxMessage)) {
			n.d.log.Warn(fmt.Sprintf("node %d has been cold-started, so its programs' addresses are stale", n.Number()),
				logging.Event("node_cold_started"), "node", n.Number())
			n.reassembler.clear()
			clear(n.links)
			n.downDeadline = now.Add(n.d.heartbeat)
		}
		n.noteAbilities(f.abilities)
		for k := range n.links { // So every batch is loaded again, to suit those abilities, before any more is sent.
			n.links[k].proven = false
		}
		n.pingNow(now) // So that the node learns that we know its new incarnation.
	}
	if !n.incarnationsMatch(f) {
		return
	}
	was, unreachable := n.links[f.link], n.nextProvenLink(0) < 0
	if n.links[f.link] = (link{now, true, f.nonce}); was.proven {
		return
	}
	n.publishLinks()
	n.windows[f.link].restart()
	if unreachable {
		n.d.restartBatches(n)
	} else { // Pieces that are on the other links must not be sent again.
		n.dispatch(now)
	}
}

// noteAbilities records what the node's new daemon can read.
func (n *node) noteAbilities(abilities uint32) {
	reads := abilities&readsExtensions != 0
	if n.SetExtensions(reads); !reads {
		n.d.log.Warn(fmt.Sprintf("node %d runs an earlier release of zcom, so messages reach it without headers, "+
			"timestamps, TTLs, deadlines or counts of failures; upgrade it if programs use those", n.Number()),
			logging.Event("node_release_older"), "node", n.Number())
	}
}

// discountPause moves the node's deadlines on by a time for which this process did not run, as under SIGSTOP,
// so that our own pause is not taken for the node's silence.
func (n *node) discountPause(pause time.Duration) {
	if pause <= 0 {
		return
	}
	n.downDeadline = n.downDeadline.Add(pause)
	for k := range n.links {
		if l := &n.links[k]; !l.heard.IsZero() {
			l.heard = l.heard.Add(pause)
		}
	}
}

// checkLinks runs every tick. It pings when a ping is due, and marks down the links that have been silent for
// a heartbeat.
func (n *node) checkLinks(now time.Time) {
	if owed := n.extraAsked > extraPings; owed || now.Sub(n.pinged) > min(time.Second, n.d.heartbeat/4)-tick/2 {
		n.ping(now)
	}
	n.extraAsked = 0
	for k := range n.links {
		if now.Sub(n.links[k].heard) > n.d.heartbeat {
			n.links[k] = link{}
		}
	}
	if now.After(n.downDeadline) || n.nextProvenLink(0) >= 0 {
		n.publishLinks()
	}
}

// publishLinks writes the links' states to the node table, and logs when the node goes down or comes up.
func (n *node) publishLinks() {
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

// nextProvenLink returns the first proven link at or after from, wrapping round, or -1 if there is none.
func (n *node) nextProvenLink(from int) int {
	for i := range n.links {
		if k := (from + i) % len(n.links); n.links[k].proven {
			return k
		}
	}
	return -1
}

// warnBadFrame reports a bad frame. It needs no lock.
func (n *node) warnBadFrame(why error) {
	n.d.log.Warn(fmt.Sprintf("ignoring a frame from node %d: %v; check that it runs the same release of zcom", n.Number(), why),
		logging.Fault("node_frame_ignored", fmt.Sprint(n.Number())), "node", n.Number())
}
