package terminal

import (
	"structs"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A counterPair measures waiting output. Senders add to in and the monitor adds to out, so both only rise.
type counterPair struct {
	_       structs.HostLayout
	in, out atomic.Uint32
}

func (pair *counterPair) level() int {
	out := pair.out.Load()
	return int(max(int32(pair.in.Load()-out), 0))
}

// control is the run-time state that all terminals share.
type control struct {
	_             structs.HostLayout
	configVersion uint64        // Raised, through the journal, by each change to the ports and terminals.
	servedVersion atomic.Uint64 // The configVersion that the drivers have taken up.
	reconfigured  queue.Event   // Signalled when either version, HCSTATE or miscounted changes.
	miscounted    atomic.Uint32 // Raised when a death may have left the counts of output too high.
	_             [92]byte
	output        counterPair // Pool space for all terminals' output, in outputUnits.
	_             [120]byte
	slots         [queue.MaxSlots]slotState
}

// A slotState records what one attachment has under way, so that Release can undo it after a death.
type slotState struct {
	_         structs.HostLayout
	reserving atomic.Int32 // Commits that have counted their output, and are not yet made.
	deferred  atomic.Int32 // Requests that wait for reconfiguration to be allowed.
}

// These fail to compile if the layout changes.
var (
	_ [256]byte = [unsafe.Offsetof(control{}.slots)]byte{}
	_ [64]byte  = [unsafe.Sizeof(terminalState{})]byte{}
)

const controlArea, statesArea = "Terminal control", "Terminal states"

// Areas lists the run-time areas that terminals need.
func Areas(b *tables.Block) []tables.Area {
	return []tables.Area{queue.NewArea[control](controlArea, 1), queue.NewArea[terminalState](statesArea, len(b.PTTs()))}
}

// A terminalState is a PTT's run-time state.
type terminalState struct {
	_        structs.HostLayout
	messages [msg.Priorities]counterPair // Output that has not been completed,
	units    counterPair                 // and the pool space that it may come to, in outputUnits.
	session  atomic.Uint32               // Odd from a connection's start until its end has been announced.
	peer     [16]byte                    // For display.
	peerPort uint16
	_        [2]byte
	turn     atomic.Uint32 // For a master, the PTT index of the slave to try first.
	cleanAt  uint32        // The PTT's Life when last reused with no output waiting; see sparePTT. Journalled.
}

func (ts *Terminals) ownSlot() *slotState { return &ts.control.slots[ts.core.Slot()] }

func (state *terminalState) openSession() uint32 {
	session := state.session.Load()
	return session * (session & 1)
}
