package lifecycle

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/procfs"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// How long Stop waits for processes to detach from the segment. A monitor always detaches. A program does so
// only if it is waiting for something, sees the stop, and exits.
const (
	monitorExitTimeout = 5 * time.Second
	programExitTimeout = 200 * time.Millisecond
)

// Stop removes a system. Unless discard is set it refuses while messages are
// queued, or if the segment cannot be read. It waits for the monitor to exit,
// because a folder may not have room for the old segment beside a new one.
func Stop(at queue.Location, discard bool, remark monitor.Remark) error {
	return remove(at, discard, remark, func(core *ldm.Attachment) error {
		return whileWritten(core, discard, func() error { return stop(core, discard, remark) })
	})
}

// remove is the part that Stop and StopAndSave share: it attaches, calls end to stop the system or refuse to,
// and then waits for the other processes to detach.
func remove(at queue.Location, discard bool, remark monitor.Remark, end func(*ldm.Attachment) error) error {
	// An attachment is useless once its system is down, but a plain mapping can still tell who is attached.
	segment, openErr := shm.Open(at.Path, false)
	if openErr == nil {
		defer func() { _ = segment.Close() }() // It was only read.
	}
	core, err := ldm.Attach(at)
	switch {
	case errors.Is(err, errs.SystemDown) && openErr == nil:
		remark(fmt.Sprintf("system %q had been stopped already; removing what was left of it", at.System))
		return segment.Remove()
	case discard && (errors.Is(err, errs.Damaged) || errors.Is(err, errs.Revision)):
		if err := queue.Remove(at); err != nil {
			return err
		}
		remark(fmt.Sprintf("removed %s, which was damaged or of another revision; end any process that still uses it", at.Path))
		return nil
	case err != nil:
		return withDiscardRemedy(at, err)
	}

	status, err := core.Status()
	local := procfs.Find(at.Path, status.Processes)
	if err == nil {
		err = end(core)
	}
	if err = errors.Join(err, core.Close()); err != nil || openErr != nil {
		return err
	}
	for _, p := range awaitDetach(segment, status.Processes, local) {
		remark(monitor.DescribeProcess(p) + " is still attached; the segment's memory is freed when it closes or ends")
	}
	return nil
}

func stop(core *ldm.Attachment, discard bool, remark monitor.Remark) error {
	policy := queue.StopIfEmpty
	if discard {
		policy = queue.StopAndDiscard
	}
	changes := liveChanges(core, nil)
	retained := core.StoredBytes(queue.Retained)
	census, err := stopOnceWritten(core, policy)
	if err != nil {
		return err
	}
	kept := census
	census.Queued, census.Delayed = census.Queued-census.Durable, census.Delayed-census.DelayedDurable
	switch {
	case !census.Stopped && census.Delayed == census.Queued:
		return fmt.Errorf("system %q has %s put off until later; wait with a monitor or a program running until %s shows none, keep it with --save FILE, or throw it away with %s",
			core.System, monitor.Count(census.Delayed, "message"), monitor.Command(core.Location, "status"), monitor.Command(core.Location, "stop --discard"))
	case !census.Stopped:
		later := ""
		if census.Delayed > 0 {
			later = fmt.Sprintf(", with %d put off until later", census.Delayed)
		}
		return fmt.Errorf("system %q has %s queued%s; %s and %s say where, --save FILE keeps it, and %s throws it away", core.System,
			monitor.Count(census.Queued, "message"), later, monitor.Command(core.Location, "show programs"), monitor.Command(core.Location, "show terminals"),
			monitor.Command(core.Location, "stop --discard"))
	case census.Queued > 0:
		remark(fmt.Sprintf("stopped system %q and discarded %s", core.System, monitor.Count(census.Queued, "message")))
	default:
		remark(fmt.Sprintf("stopped system %q", core.System))
	}
	if retained > 0 {
		remark(fmt.Sprintf("its topics had retained %s of messages, which only --save keeps", monitor.Size(retained)))
	}
	if core.HasDataFolder() {
		remark(keptInFolder(core, kept))
	} else if changes != "" {
		remark(changesLost(core.Location, changes))
	}
	return nil
}

// awaitContainerProcesses waits for a container's other processes, "zmon stop" among them, if this monitor is
// PID 1: the kernel kills them all when PID 1 exits. To avoid a deadlock, awaitDetach does not wait for the
// exit of a monitor that is PID 1.
func awaitContainerProcesses() {
	for start := time.Now(); os.Getpid() == 1 && time.Since(start) < monitorExitTimeout; time.Sleep(10 * time.Millisecond) {
		if syscall.Kill(-1, 0) != nil { // Signal 0 only asks whether there is anybody.
			return
		}
	}
}

// awaitDetach waits for processes to detach from a stopped system, and returns the ones that are still
// attached.
func awaitDetach(segment *shm.Segment, processes []queue.ProcessStatus, local map[int]procfs.Process) []queue.ProcessStatus {
	gone := func(p queue.ProcessStatus) bool {
		here, known := local[p.Slot]
		return !segment.Alive(p.Slot) && (!p.Monitor || p.PID == 1 || !known || here.Exited())
	}
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		processes = slices.DeleteFunc(processes, gone)
		awaited := func(p queue.ProcessStatus) bool {
			waited := time.Since(start)
			return !local[p.Slot].Stopped && (waited < programExitTimeout || p.Monitor && waited < monitorExitTimeout)
		}
		if !slices.ContainsFunc(processes, awaited) {
			return processes
		}
	}
}
