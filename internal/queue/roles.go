package queue

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A Role is a job that one attachment has at a time.
type Role int

// The roles.
const (
	Monitor Role = iota
	NodeDaemon
	ScribeRole
	roleCount
)

var roleTexts = [roleCount]struct{ name, taken string }{
	Monitor:    {"the monitor's role", "is served"},
	NodeDaemon: {"the node daemon's role", "has its nodes served"},
	ScribeRole: {"the scribe's role", "has its data folder written"},
}

// Holder returns the slot that has a role, or -1.
func (v *View) Holder(role Role) int { return int(v.control.roles[role].Load()) - 1 }

// Has reports whether the attachment has a role.
func (a *Attachment) Has(role Role) bool { return a.slot != observer && a.Holder(role) == a.slot }

// Assume gives the attachment a role, until it closes.
func (a *Attachment) Assume(role Role) error {
	if err := a.Enter(true); err != nil {
		return err
	}
	defer a.Leave()
	defer a.janitor.wake()
	return a.withTableLock(func() (int, error) {
		if a.control.roles[role].CompareAndSwap(0, uint32(a.slot)+1) {
			return nobody, nil
		}
		other := a.Holder(role)
		return max(other, 0), errs.Busy.Errorf(
			"system %q %s already, by %s; end that one, or choose another system", a.System, roleTexts[role].taken, a.describeSlot(other))
	})
}

// release gives back what the process in slot holds of the features', and then its roles.
// The process is the caller's own, which is closing, or one that the caller is recovering.
func (a *Attachment) release(slot int) {
	for _, f := range a.wiring.Features() {
		f.Release(slot)
	}
	a.removeWaiters(slot, anyLine)
	a.slots[slot].suspended.Store(0)
	a.recountSuspended()
	for role := range roleCount {
		if a.Holder(role) == slot {
			shm.CrashPoint("monitor.resigning")
			a.control.roles[role].Store(0)
			a.wakeFeatures()
			a.signal(&a.disk.progress)
			a.wakeDurableReaders()
		}
	}
}

// Serve recovers processes as they die, until ctx ends, the attachment is closed
// or the system stops. The error says which.
func (a *Attachment) Serve(ctx context.Context) error {
	return a.Await(ctx, 0, func() (bool, error) { return false, nil })
}

// A SystemQueue is one that no program owns.
type SystemQueue int

// The system's queues.
const (
	QueryQueue  SystemQueue = iota // Other nodes' questions, for the node daemon.
	RemoteQueue                    // Messages for other nodes (HP's HRDATAQ), likewise.
	EffectQueue                    // What commits have yet to do outside queues. Each lane's writer reads it; see effect.go.
	MemoQueue                      // What commits have done outside durable queues, for the scribe; see memo.go.
	OutputQueue                    // Output to devices, for the monitor.
	systemQueues
)

// systemQueueNames have a colon, which no program's name can.
var systemQueueNames = [systemQueues]string{"system:queries", "system:HRDATAQ", "system:effects", "system:memos", "system:output"}

func (v *View) indexOf(q SystemQueue) int { return len(v.queues) - int(systemQueues-q) }
func (v *View) effectQueue() int          { return v.indexOf(EffectQueue) }
func (v *View) remoteQueue() int          { return v.indexOf(RemoteQueue) }

// SystemAddr returns the address of one of the system's queues.
func (v *View) SystemAddr(q SystemQueue) msg.Addr { return v.queueAddr(v.indexOf(q)) }

// OpenSystem returns a Program that reads one of the system's queues.
func (a *Attachment) OpenSystem(q SystemQueue) (*Program, error) {
	if err := a.Enter(true); err != nil {
		return nil, err
	}
	defer a.Leave()
	if q == OutputQueue && !a.Has(Monitor) {
		return nil, errs.Invalid.Errorf("only the monitor reads %s", systemQueueNames[q])
	}
	p := a.newProgram("", OpenOptions{})
	p.queue, p.readerSlot, p.addr = a.indexOf(q), nobody, a.SystemAddr(q)
	p.begin(false)
	return p, nil
}
