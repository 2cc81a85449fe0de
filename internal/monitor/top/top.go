// Package top is the live view behind "zmon top". It only reads the segment.
//
// Each refresh takes a diagnose.Survey, adds it to the history, and lays a sheet over
// the two. A sheet makes text only for the rows on the screen, so its length costs little.
package top

import (
	"context"
	"errors"
	"io"
	"time"

	tea "charm.land/bubbletea/v2"
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/ldm"
)

// Options say how the view starts, and what it may draw.
type Options struct {
	Interval time.Duration // The least time between refreshes.
	View     string        // One of Views.
	Colour   bool
	Unicode  bool
}

// The size of a screen that has none of its own.
const defaultWidth, defaultHeight = 80, 24

// Run shows the system until the user quits or ctx ends. It fails if the system stops.
// With a nil in, there are no keys.
func Run(ctx context.Context, core *ldm.Attachment, in io.Reader, out io.Writer, opts Options) error {
	m, err := newModel(core, opts)
	if err != nil {
		return err
	}
	_, err = tea.NewProgram(m, tea.WithContext(ctx), tea.WithInput(in), tea.WithOutput(out),
		tea.WithWindowSize(defaultWidth, defaultHeight), tea.WithFPS(30), tea.WithoutSignalHandler()).Run()
	if ctx.Err() != nil && !errors.Is(err, tea.ErrProgramPanic) {
		return nil
	}
	return errors.Join(m.err, err)
}

// thrift is how many times as long as a refresh took the view rests after it.
const thrift = 100

// A pacer spaces refreshes so that they take about a hundredth of one CPU at most.
type pacer struct {
	least time.Duration
	last  time.Duration // What the refresh before cost.
}

// rest returns the time until the next refresh. One dear refresh alone, such as
// the first, does not lengthen it.
func (p *pacer) rest(cost time.Duration) time.Duration {
	usual := min(cost, p.last)
	p.last = cost
	return max(p.least, (thrift * usual).Round(100*time.Millisecond))
}

// cpuTime returns what the whole process has used.
func cpuTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t) // Every Linux has this clock.
	return time.Duration(t.Nano())
}
