package msgio

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/archive/store"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// flushPatience is how long an ArchiveReader waits for messages that have been published to reach the disk.
const flushPatience = 5 * time.Second

// An ArchiveReader prints an archive.
type ArchiveReader struct {
	Name    string
	Start   store.Start
	Follow  bool          // It waits for new messages. Otherwise it ends with those that were published before it began.
	Count   int           // Messages after which to end; 0 for no limit.
	Timeout time.Duration // For the whole run; 0 for none.
	Remark  monitor.Remark
	Flush   func() error // Writes out what emit has buffered.
}

// Read calls emit for each message. Cancelling ctx is not an error. Reaching the Timeout is an error only
// if there is a Count that has not been reached.
func (r ArchiveReader) Read(ctx context.Context, core *ldm.Attachment, emit Emit) error {
	ctx, cancel := monitor.WithTimeout(ctx, r.Timeout)
	defer cancel()
	printed, err := r.read(ctx, core, emit)
	switch timedOut := errors.Is(err, context.DeadlineExceeded); {
	case timedOut && r.Count > 0:
		err = fmt.Errorf("timed out after %v with %d of %s", r.Timeout, printed, monitor.Count(r.Count, "message"))
	case timedOut || errors.Is(err, context.Canceled):
		err = nil
	}
	if flushErr := r.Flush(); err == nil {
		return flushErr
	}
	return err
}

func (r ArchiveReader) read(ctx context.Context, core *ldm.Attachment, emit Emit) (printed int, err error) {
	if status, err := core.Archives.Status(r.Name); err != nil {
		return 0, err
	} else if status.First == 0 && core.Holder(queue.Monitor) < 0 {
		return 0, fmt.Errorf("no monitor has opened archive %q yet; run %s first", r.Name, monitor.Command(core.Location, "start"))
	}
	reader, err := core.Archives.Read(ctx, r.Name, r.Start)
	if err != nil {
		return 0, err
	}
	defer reader.Close()
	last := uint64(math.MaxUint64)
	if !r.Follow {
		if last, err = r.lastPublished(ctx, core); err != nil {
			return 0, err
		}
	}
	var from msg.Addr
	fromText := from.String()
	for ; r.Count == 0 || printed < r.Count; printed++ {
		if err := ctx.Err(); err != nil { // Next checks ctx only when it has to wait.
			return printed, err
		}
		m, err := r.next(ctx, reader)
		if errors.Is(err, errs.Empty) || err == nil && m.Number > last {
			break
		} else if err != nil {
			return printed, err
		}
		if m.Missed > 0 {
			if err := r.Flush(); err != nil { // So that the remark is in its place.
				return printed, err
			}
			r.Remark(fmt.Sprintf("missed %s before number %d", monitor.Count(int(m.Missed), "message"), m.Number))
		}
		if msg.Addr(m.From) != from {
			from, fromText = msg.Addr(m.From), msg.Addr(m.From).String()
		}
		h := format.Header{
			Type: format.Data, Number: m.Number, Time: format.WallTime(m.Time), From: fromText, Tags: m.Tags, Topic: m.Topic,
			Timestamp: format.WallTime(m.Timestamp), Missed: m.Missed, Headers: msg.Headers(m.Headers),
		}
		if err := emit(format.Message{Header: h, Data: m.Data}); err != nil {
			return printed, err
		}
	}
	return printed, nil
}

// next returns a message. It waits only if the ArchiveReader follows, and then writes out what it has first.
func (r ArchiveReader) next(ctx context.Context, reader *archive.Reader) (*store.Message, error) {
	m, err := reader.TryNext()
	if !r.Follow || !errors.Is(err, errs.Empty) {
		return m, err
	} else if err := r.Flush(); err != nil {
		return nil, err
	}
	return reader.Next(ctx)
}

// lastPublished waits for what has been published to reach the disk, and returns the archive's last number then.
// If that cannot be done now, it says so and returns the last number that is on disk.
func (r ArchiveReader) lastPublished(ctx context.Context, core *ldm.Attachment) (uint64, error) {
	status, err := core.Archives.Status(r.Name)
	if err != nil || status.Queued == 0 {
		return status.Last, err
	}
	if status.Trouble == "" && core.Holder(queue.ScribeRole) >= 0 {
		patient, cancel := context.WithTimeout(ctx, flushPatience)
		defer cancel()
		flushErr := core.Flush(patient)
		if status, err = core.Archives.Status(r.Name); err != nil || flushErr == nil {
			return status.Last, err
		}
	}
	r.Remark(fmt.Sprintf("warning: the archive has yet to write %s; %s says why", monitor.Count(status.Queued, "message"), monitor.Command(core.Location, "status")))
	return status.Last, nil
}
