package znode

import (
	"math"
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// edges are the last values before a 32-bit number changes sign, and before it wraps to zero.
var edges = []uint32{math.MaxInt32, math.MaxUint32}

func TestTriesWrap(t *testing.T) {
	t.Parallel()
	w := newWeather(0)
	a, b := &site{World: bareNode(t, "1", "2"), t: t}, &site{World: bareNode(t, "2", "1"), t: t}
	d, _ := w.serve(t, a.At)
	w.serve(t, b.At)
	a.await(2, true)
	for _, edge := range edges {
		a.awaitBacklog(0)
		d.mu.Lock()
		d.tries = edge - 5
		d.mu.Unlock()
		a.ship(b, 2, 100_000)() // Each goes in many pieces.
		d.mu.Lock()
		rig.Equal(t, "that the tries have passed the edge", d.tries-edge-1 < 1<<20, true)
		d.mu.Unlock()
	}
}

// A flight can wait for days on a full queue, while other lanes use up any number of tries.
func TestReceiptOfAnOldFlight(t *testing.T) {
	t.Parallel()
	d, _ := newWeather(0).serve(t, bareNode(t, "1", "2").At)
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, since := range edges {
		for _, meanwhile := range []uint32{0, 1 << 31, math.MaxUint32} {
			f := &inFlight{to: d.nodes[2], since: since, until: since + 2}
			f.Serial, f.First, d.tries = 1, since, f.until+meanwhile
			f.receive(&frame{serial: 1, try: since - 1, next: f.First, flags: flagStalled}, f.sent)
			rig.Equal(t, "that an earlier piece's receipt is heeded", f.stalled, false)
			f.receive(&frame{serial: 1, try: since + 2, next: f.First, flags: flagStalled}, f.sent)
			rig.Equal(t, "that the latest receipt is heeded", f.stalled, true)
		}
	}
}

func TestMessageNumbersAndSerialsWrap(t *testing.T) {
	t.Parallel()
	a := bareNode(t, "1", "2")
	d, _ := newWeather(0).serve(t, a.At)
	core, err := ldm.Observe(a.At)
	rig.OK(t, err)
	defer func() { rig.OK(t, core.Close()) }()
	program := a.Open("INBOX")
	inbox, err := core.Lookup(program.Name())
	rig.OK(t, err)
	d.nodes[2].Recognise(9, 1000)

	const emptyMessage = 13
	send := func(serial uint64, number uint32, from, to int) {
		cargo := frame{
			kind: kindData, from: 2, to: 1, incarnation: 9, knows: d.core.Incarnation(), address: inbox,
			serial: serial, first: number, total: emptyMessage, offset: uint32(from), piece: make([]byte, to-from),
		}
		d.receive(cargo.appendTo(nil))
	}
	for _, edge := range edges {
		for _, serial := range []uint64{uint64(edge), uint64(edge) + 2} {
			for number := edge - 1; number != edge+3; number++ {
				// Late repeats come between a message's two pieces.
				send(serial, number, 0, 5)
				send(serial, number-1, 0, emptyMessage)
				send(serial-2, number, 0, emptyMessage)
				send(serial, number, 5, emptyMessage)
				send(serial, number, 0, emptyMessage)
				a.Drain(program, "")
			}
		}
	}
}
