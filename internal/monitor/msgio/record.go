package msgio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/msgio/recording"
)

// A Recorder subscribes to topics, or becomes a shared receiver of terminals, and writes what it receives to
// a file. Its queue is anonymous, so the subscriptions end with the process, even if the process is killed.
type Recorder struct {
	File      string
	Stdout    io.Writer // Used if File is StandardStream.
	Overwrite bool
	Limit     int // Messages that it may fall behind by, before it holds the source back or, if Lossy, misses some.
	Lossy     bool
	Count     int           // Data messages after which to end; 0 for no limit.
	Timeout   time.Duration // 0 for none.
	Remark    monitor.Remark
}

// Record records the sources that an operand names. Cancelling ctx is not an error. Reaching the Timeout is an
// error only if there is a Count that has not been reached.
func (r Recorder) Record(ctx context.Context, sys *zcom.System, operand string) error {
	var sources monitor.Sources
	if err := sources.Add(ctx, sys, operand, false); err != nil {
		return err
	} else if _, here := monitor.OnThisNode(sys, operand); r.Lossy && !here && sources.Patterns != nil {
		return errMissedElsewhere(operand)
	}
	for i, addr := range sources.Addrs {
		sources.Addrs[i] = monitor.PrimaryOf(sys, addr)
	}
	p, err := sys.Open("", zcom.Limit(r.Limit))
	if err != nil {
		return err
	}
	run := recorderRun{Recorder: r, p: p, sources: sources, topics: monitor.NewTopicNames(sys)}
	defer run.topics.Close()
	defer run.close()
	var how zcom.SubscribeOption
	if r.Lossy {
		how = zcom.Lossy()
	}
	for _, source := range sources.Addrs {
		if r.Lossy && source.Node() != p.Addr().Node() {
			return errMissedElsewhere(operand)
		}
		if err := p.Subscribe(source, how); err != nil {
			return err
		}
	}
	for _, pattern := range sources.Patterns {
		if err := p.SubscribePattern(pattern, how); err != nil {
			return err
		}
	}
	receiver, err := p.Receiver()
	if err != nil {
		return err
	}
	err = r.withOutput(func(out io.Writer) (err error) {
		if run.w, err = recording.NewWriter(out, time.Now()); err != nil {
			return err
		}
		r.Remark(fmt.Sprintf("recording %s", operand))
		return run.record(ctx, receiver)
	})
	if run.missed > 0 {
		r.Remark(fmt.Sprintf("warning: it fell behind, and missed %s; raise --limit, or leave out --lossy", monitor.Count(int(run.missed), "message")))
	}
	switch {
	case err != nil:
		return err
	case r.Count > run.recorded && ctx.Err() == nil:
		return fmt.Errorf("timed out after %v with %d of %s, which are in the recording", r.Timeout, run.recorded, monitor.Count(r.Count, "message"))
	}
	r.Remark("recorded " + monitor.Count(run.recorded, "message"))
	return nil
}

func errMissedElsewhere(operand string) error {
	return fmt.Errorf("what is missed of %q would be known only on its own node; record it there, or leave out --lossy", operand)
}

func (r Recorder) withOutput(use func(io.Writer) error) error {
	if r.File == StandardStream {
		return use(r.Stdout)
	}
	flags := os.O_WRONLY | os.O_CREATE | os.O_EXCL
	if info, err := os.Stat(r.File); r.Overwrite || err == nil && !info.Mode().IsRegular() {
		flags ^= os.O_EXCL | os.O_TRUNC
	}
	file, err := os.OpenFile(r.File, flags, 0o600) // As private as the segment.
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s is there already; choose another name, or give --force to overwrite it", r.File)
	} else if err != nil {
		return err
	}
	err = use(file)
	if info, _ := file.Stat(); err == nil && info != nil && info.Mode().IsRegular() {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// A recorderRun is the state of one call of Record.
type recorderRun struct {
	Recorder
	p        *zcom.Program
	sources  monitor.Sources
	topics   *monitor.TopicNames
	w        *recording.Writer
	recorded int    // Data messages.
	missed   uint64 // Missed messages for which a gap has been written.
}

// record writes messages until the Count, the Timeout or the end of ctx. It then writes the end mark, unless
// writing has failed.
func (run *recorderRun) record(ctx context.Context, receiver *zcom.Receiver) error {
	ctx, cancel := monitor.WithTimeout(ctx, run.Timeout)
	defer cancel()
	err := run.copy(func() (*zcom.Message, error) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		m, err := receiver.TryNext()
		if !errors.Is(err, zcom.ErrEmpty) {
			return m, err
		}
		if err := errors.Join(run.noteGap(), run.w.Flush()); err != nil { // Flush when idle, so that a kill loses only the latest burst.
			return nil, err
		}
		return receiver.Next(ctx)
	})
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) { // Messages that are queued already belong in the recording.
		for _, source := range run.sources.Addrs {
			_ = run.p.Unsubscribe(source) // A source that is deleted or out of reach sends no more either.
		}
		run.leavePatterns()
		if err = run.copy(receiver.TryNext); errors.Is(err, zcom.ErrEmpty) {
			err = nil
		}
	}
	if err == nil {
		err = run.noteGap()
	}
	run.close() // Close before the last write, so that a slow disk blocks no sender. Anything left came after the end.
	if failed := run.w.End(); failed != nil {
		return fmt.Errorf("%w; the recording is cut off, and zmon replay --partial plays what it has", failed)
	}
	return err
}

func (run *recorderRun) leavePatterns() {
	for _, pattern := range run.sources.Patterns {
		_ = run.p.UnsubscribePattern(pattern) // If this fails, the first refused message ends the subscription.
	}
	run.sources.Patterns = nil
}

func (run *recorderRun) close() {
	run.leavePatterns()
	monitor.CloseSubscriber(run.p, run.sources.Addrs)
}

// copy writes the messages that next returns, until next fails or the Count is reached.
func (run *recorderRun) copy(next func() (*zcom.Message, error)) error {
	for run.Count == 0 || run.recorded < run.Count {
		in, err := next()
		if err != nil {
			return err
		}
		m := fromQueue(in)
		m.Time = time.Now()
		m.Topic = run.topics.Of(in)
		if err := run.w.Write(m); err != nil {
			return err
		}
		if m.Type.Payload() {
			run.recorded++
		}
	}
	return nil
}

// noteGap writes a gap to the recording if the queue has missed messages since the last gap.
func (run *recorderRun) noteGap() error {
	if !run.Lossy {
		return nil
	}
	stat, err := run.p.Stat()
	if err != nil || stat.Missed == run.missed {
		return err
	}
	gap := stat.Missed - run.missed
	run.missed = stat.Missed
	return run.w.Gap(gap)
}
