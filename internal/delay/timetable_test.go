package delay_test

import (
	"encoding/binary"
	"errors"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/delay"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// openTimetable is for the monitor. As in ServeDelayed, the aliases of a group keep one order.
func openTimetable(t *testing.T, a *ldm.Attachment) *delay.Timetable {
	table, err := a.Delays.OpenTimetable(func(addr msg.Addr) msg.Addr {
		var primary terminal.Ref
		if a.Terminals.Query(func(s terminal.View) (err error) { primary, err = s.Primary(addr); return err }) != nil {
			return addr
		}
		return primary.Addr
	})
	rig.OK(t, err)
	return table
}

// withTimetable returns a system with bundles. It has a message for each destination
// in the timetable, due now, and then two on their way there.
func withTimetable(t *testing.T) fixture.System {
	s := fixture.WithBundles(t)
	rig.OK(t, s.Assume(queue.Monitor))
	table, p := openTimetable(t, s.Attachment), s.MustOpen("Q")
	defer p.Close()
	rig.OK(t, table.EnterQueued())
	table.Close()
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
	{"a message for later that is entered out of turn", queue.FaultDoubleOwn, "the timetable", func(s fixture.System) {
		block := s.Blocks("message")[1]
		s.Pool.Transfer(block.Offset, s.Pool.Owner(block.Offset), unusedOwner)
	}},
}

func TestMessagesForOneTimeKeepTheirOrderHoweverManyArePutOffBetween(t *testing.T) {
	fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
		b := fixture.WithTerminals(t, 1<<20)
		q, due := b.MustOpen("Q"), msg.At(time.Now().Add(-time.Minute))
		rig.OK(t, b.Assume(queue.Monitor))
		for n := 1; n <= 3; n++ { // Each is entered by another monitor.
			tx := q.Begin()
			rig.OK(t, errors.Join(tx.Put(q.Addr(), fixture.Numbered(n), due, msg.SendOptions{}), tx.TryCommit()))
			table := openTimetable(t, b.Attachment)
			rig.OK(t, table.EnterStored())
			table.SkipSerials(gap)
			rig.OK(t, table.EnterQueued())
			table.Close()
		}
		fixture.WantSaved(t, b, 1, 2, 3)
		table := openTimetable(t, b.Attachment)
		rig.OK(t, table.EnterStored())
		_, err := table.SendDue()
		rig.OK(t, err)
		fixture.WantRead(t, q, 1, 2, 3)
	})
}
