package znode

import (
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestOldIncarnationsPieceLeavesNoPartialBatch(t *testing.T) {
	w, a := newWeather(0), bareNode(t, "1", "2")
	d, _ := w.serve(t, a.At)
	n := d.nodes[2]
	core, err := ldm.Observe(a.At)
	rig.OK(t, err)
	defer func() { rig.OK(t, core.Close()) }()
	inbox, err := core.Lookup(a.Open("INBOX").Name())
	rig.OK(t, err)
	n.Recognise(9, 1000)
	cargo := frame{
		kind: kindData, from: 2, to: 1, incarnation: 7, knows: d.core.Incarnation(),
		serial: 501, address: inbox, total: 2, piece: []byte{0},
	}
	n.reassembler.accept(&cargo) // It was checked just before the cold start was noticed.

	const emptyMessage = 13
	cargo.incarnation, cargo.serial, cargo.total, cargo.piece = 9, 3, emptyMessage, make([]byte, emptyMessage)
	d.receive(cargo.appendTo(nil))
	stat, err := core.Stat(inbox)
	rig.OK(t, err)
	rig.Equal(t, "the new incarnation's messages", stat.Queued, 1)
}
