package gateway

import (
	"context"
	"testing"

	"github.com/zcomrt/zcom/internal/terminal"
)

// A terminal moves from a port that discards to one that keeps, and then goes on connecting.
func TestDiscardedSessionDoomsNoLaterOne(t *testing.T) {
	for _, discarded := range []uint32{1, 1<<31 - 1, 1<<32 - 1} {
		term := servedTerminal{discarded: discarded}
		connect := func(number uint32) { term.begin(&session{ctx: context.Background(), number: number}) }
		if connect(discarded + 2); !term.orphaned(terminal.Output{Session: discarded}) {
			t.Errorf("output for the discarded session %d is kept", discarded)
		}
		for lap := range uint32(16) { // Twice round the numbers.
			ended := discarded + 2 + lap<<29
			if connect(ended + 2); term.orphaned(terminal.Output{Session: ended}) {
				t.Errorf("output for session %d is discarded with that for %d", ended, discarded)
			}
		}
	}
}
