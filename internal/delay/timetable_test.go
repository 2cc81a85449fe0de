package delay_test

import (
	"encoding/binary"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/delay"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func openTimetable(t *testing.T, a *ldm.Attachment) *delay.Timetable {
	table, err := a.Delays.OpenTimetable()
	rig.OK(t, err)
	return table
}

// withTimetable returns a system with bundles. It has a message for each destination
// in the timetable, due now.
func withTimetable(t *testing.T) fixture.System {
	s := fixture.WithBundles(t)
	rig.OK(t, s.Assume(queue.Monitor))
	p := s.MustOpen("Q")
	defer p.Close()
	tx := p.Begin()
	rig.OK(t, errors.Join(tx.Put(p.Addr(), nil, msg.At(time.Now()), msg.SendOptions{}), tx.Put(s.MustFind("PAY"), nil, msg.After(0), msg.SendOptions{}), tx.TryCommit()))
	return s
}

func TestCheckNamesEachPlantedFault(t *testing.T) {
	fixture.CheckFaults(t, withTimetable, timetableFaults)
}

// unusedOwner is the owner word of a delayed message whose serial number has not been given.
var unusedOwner = fixture.StoredOwner(queue.Delayed, 99)

// timetableFaults are for a system that withTimetable has made.
var timetableFaults = []fixture.Fault{
	{"a message for later that is none", queue.FaultLeak, "not yet due, but it has no destination", func(s fixture.System) { clear(s.Take(300, unusedOwner)) }},
	{"a message for later longer than its buffer", queue.FaultLeak, "not yet due, but its length", func(s fixture.System) {
		binary.NativeEndian.PutUint32(s.Body(s.Blocks("later")[0])[fixture.StoredLength:], 9000)
	}},
	{"a claim by nobody", queue.FaultTable, "the claim on the message for later", func(s fixture.System) {
		block := s.Blocks("later")[0]
		s.Pool.Transfer(block.Offset, s.Pool.Owner(block.Offset), fixture.StoredOwner(queue.Delayed, 900<<45|99))
	}},
	{"a deputy that is nobody", queue.FaultTable, "keeping time", func(s fixture.System) {
		fixture.Field[atomic.Uint32](s.Delays, "control", "keeper").Store(900)
	}},
}

func TestMessagesForOneTimeKeepTheirOrderHoweverManyArePutOffBetween(t *testing.T) {
	fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
		b := fixture.WithTerminals(t, 1<<20)
		q, due := b.MustOpen("Q"), msg.At(time.Now().Add(-time.Minute))
		rig.OK(t, b.Assume(queue.Monitor))
		for n := 1; n <= 3; n++ {
			tx := q.Begin()
			rig.OK(t, errors.Join(tx.Put(q.Addr(), fixture.Numbered(n), due, msg.SendOptions{}), tx.TryCommit()))
			b.Delays.SkipSerials(gap)
		}
		fixture.WantSaved(t, b, 1, 2, 3)
		table := openTimetable(t, b.Attachment)
		rig.OK(t, table.EnterNew())
		_, err := table.SendDue()
		rig.OK(t, err)
		fixture.WantRead(t, q, 1, 2, 3)
	})
}
