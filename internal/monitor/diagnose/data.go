package diagnose

import (
	"fmt"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/monitor"
)

// examineData reports why sends to durable queues wait, if they do or would.
func (s *Survey) examineData() {
	if p, found := s.dataProblem(); found {
		p.Text += s.holdingUp(s.diskWaits())
		s.add(p)
	}
}

// diskWaits lists the senders that wait to queue a message. One that has queued it, and waits for the sync, is not recorded.
func (s *Survey) diskWaits() []*Wait {
	return waitsBy(s, func(w *Wait) bool { return w.raw.Want == errs.WantDisk })[true]
}

func (s *Survey) dataProblem() (p Problem, found bool) {
	const sendsWait = "sends to durable queues wait"
	d, server, waits := s.Data, s.Monitor(), s.diskWaits()
	if d == nil {
		return p, false
	}
	p = Problem{Kind: kindData, Fault: true, Culprit: theDataFolder}
	switch overdue := d.Lag > s.longestWithin()+longWait; {
	case server == nil && !d.Writing:
		p.Kind, p.Culprit, p.Text, p.Remedy = kindMonitor, theMonitor, noMonitor+sendsWait, "run "+s.command("start")
		return p, d.Queues > 0
	case server != nil && server.Stopped:
		p.Culprit, p.distance = server.String(), 1
		p.Text, p.Remedy = "the monitor is stopped, so "+sendsWait, "continue "+server.String()+", or end it and run "+s.command("start")
		return p, d.Queues > 0
	case d.Trouble != "":
		p.Text, p.Remedy = d.Trouble, "make room on that disk, or mend it; the monitor keeps trying"
	case overdue || len(waits) > 0:
		p.Fault = overdue || waits[0].Age >= longWait
		p.Text = fmt.Sprintf("the data folder %s is %v behind, so %s", d.Folder, monitor.RoundLag(d.Lag), sendsWait)
		p.Remedy = "see what keeps its disk busy, or use a faster one"
	default:
		return p, false
	}
	return p, true
}

// longestWithin returns the longest time that any queue allows its messages for reaching the disk.
func (s *Survey) longestWithin() (longest time.Duration) {
	for _, p := range s.Programs {
		longest = max(longest, p.Within)
	}
	return longest
}
