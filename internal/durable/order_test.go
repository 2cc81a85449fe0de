package durable_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A relay is a series of Programs, each of which closes before the next begins. So its messages are promised in order.
type relay struct {
	program              *zcom.Program
	sent, admitted, read byte
}

// The test is the scribe, so that it decides when messages are admitted, and when the disk is out.
func TestOrderHoldsAndTheBacklogIsReadWhileTheDiskComesAndGoes(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w, random := newWorld(t), rand.New(rand.NewPCG(seed, 0))
			options := []zcom.OpenOption{zcom.DurableWithin(time.Hour), zcom.Shared()}
			q := w.Open("Q", options[:1+seed%2]...)
			rig.OK(t, w.scribe.Finish())
			core, err := ldm.Attach(w.At)
			rig.OK(t, err)
			defer func() { rig.OK(t, core.Close()) }()
			scribe, err := core.BecomeScribe()
			rig.OK(t, err)

			var relays [3]relay
			var out bool
			backlog := 0
			for range 400 {
				switch i, step := random.IntN(len(relays)), random.IntN(12); {
				case step < 4 && !out:
					r := &relays[i]
					if r.program == nil {
						r.program = w.Open("")
					}
					rig.OK(t, r.program.TrySend(q.Addr(), []byte{byte(i), r.sent}))
					if r.sent++; random.IntN(3) > 0 {
						rig.OK(t, r.program.Close())
						r.program = nil
					}
				case step == 4:
					scribe.Fail("the disk is out")
					out = true
				case step == 5:
					var inv queue.Inventory
					scribe.Begin()
					scribe.Inventory(&inv)
					scribe.Admit(&inv, true)
					scribe.Finish(0, true)
					for i := range relays {
						backlog += int(relays[i].sent - relays[i].admitted)
						relays[i].admitted = relays[i].sent
					}
					out = false
				case step > 7:
					m, err := q.TryRead()
					if errors.Is(err, zcom.ErrEmpty) && (backlog == 0 || !out) {
						continue
					}
					rig.OK(t, err)
					r := &relays[m.Data[0]]
					rig.Equal(t, "the next message of its relay", m.Data[1], r.read)
					rig.Equal(t, "it had been admitted", r.read < r.admitted, true)
					r.read, backlog = r.read+1, backlog-1
				}
			}
		})
	}
}
