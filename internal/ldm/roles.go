package ldm

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// BecomeMonitor makes the caller the system's one monitor, until it closes.
func (a *Attachment) BecomeMonitor() error { return a.assume(&a.control.monitor, "is served") }

// Serve recovers processes as they die, until ctx ends, the attachment is closed
// or the system stops. The error says which.
func (a *Attachment) Serve(ctx context.Context) error {
	for ctx.Err() == nil {
		stir := a.listen(&a.stir)
		if err := a.enter(true); err != nil {
			return err
		}
		a.life.RUnlock()
		a.sleep(ctx, 0, stir)
	}
	return ctx.Err()
}

// assume gives the caller a role that one attachment has at a time.
func (a *Attachment) assume(role *atomic.Uint32, taken string) error {
	if err := a.enter(true); err != nil {
		return err
	}
	defer a.life.RUnlock()
	defer a.janitor.nudge()
	return a.update(func() (int, error) {
		if role.CompareAndSwap(0, uint32(a.slot)+1) {
			return nobody, nil
		}
		other := int(role.Load()) - 1
		return max(other, 0), ErrBusy.because(fmt.Errorf(
			"system %q %s already, by %s; end that one, or choose another system", a.System, taken, a.describe(other)))
	})
}

// resign ends any role that the process in slot has. After a monitor, the tables say
// that nothing is being served. Nodes stay up, for a daemon's successor may be on its way.
func (a *Attachment) resign(slot int) {
	if int(a.home().daemon.Load()) == slot+1 {
		atomic.StoreInt32(&a.block.Header().HNDPID, 0)
		a.home().daemon.Store(0)
	}
	if int(a.control.monitor.Load()) != slot+1 {
		return
	}
	a.standDown()
	shm.CrashPoint("monitor.resigning")
	a.control.monitor.Store(0)
	a.signal(&a.control.reshaped)
}

// standDown has the tables say that nothing is being served.
func (v *view) standDown() {
	for i := range v.block.PTTs() {
		if ptt := &v.block.PTTs()[i]; ptt.PTDRST&tables.StateUp != 0 {
			ptt.PTTXQC.QNMSG, ptt.PTTXQC.QBYTES = 0, 0
			shm.CrashPoint("monitor.lowering")
			setState(ptt, tables.StateUp, false) // Last, since it tells a recoverer what is left to do.
		}
	}
	for i := range v.block.Ports() {
		port := &v.block.Ports()[i]
		port.State, port.Connected, port.Unacknowledged = tables.PortStopped, 0, 0
	}
	for i := range v.block.IFTs() {
		if ift := &v.block.IFTs()[i]; ift.State == tables.InterfaceRunning {
			ift.State = tables.InterfaceNotStarted
		}
	}
}

func (a *Attachment) isMonitor() bool { return int(a.control.monitor.Load()) == a.slot+1 }
