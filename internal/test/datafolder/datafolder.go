// Package datafolder gives a test's system a data folder, written from the test's own process, and looks at what a folder has.
package datafolder

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A Scribe writes a folder, as a monitor does.
type Scribe struct {
	Core *ldm.Attachment
	end  func(finish bool) error
}

// Start attaches to a system, and writes its folder until Finish or Abandon.
func Start(at queue.Location, folder disk.FS) (*Scribe, error) {
	core, err := ldm.Attach(at)
	if err != nil {
		return nil, err
	}
	core.SetDataFolder(folder.Path("."))
	ctx, cancel := context.WithCancel(context.Background())
	writer, err := durable.Start(ctx, core, folder, slog.New(slog.DiscardHandler))
	if writer == nil {
		cancel()
		return nil, errors.Join(err, core.Close())
	}
	var running sync.WaitGroup
	running.Go(func() { _ = writer.Run(ctx) }) // It says only why it has ended.
	var once sync.Once
	return &Scribe{core, func(finish bool) (err error) {
		once.Do(func() {
			cancel()
			if running.Wait(); finish {
				err = writer.Finish(context.Background())
			}
			err = errors.Join(err, core.Close())
		})
		return err
	}}, nil
}

// Write is Start for a Scribe that is abandoned when the test ends.
func Write(t rig.TB, at queue.Location, folder disk.FS) *Scribe {
	t.Helper()
	s, err := Start(at, folder)
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, s.Abandon()) })
	return s
}

// Finish ends the Scribe in order.
func (s *Scribe) Finish() error { return s.end(true) }

// Abandon ends it with no last round.
func (s *Scribe) Abandon() error { return s.end(false) }

// Restore makes a system from a folder, at a place of its own.
func Restore(t rig.TB, folder disk.FS) queue.Location {
	t.Helper()
	r, err := durable.Read(folder)
	if rig.OK(t, err); r == nil {
		rig.OK(t, errors.New("the folder has no system"))
	}
	at := rig.Place(t)
	r.Save.SetFolder(folder.Path("."))
	rig.OK(t, errors.Join(r.Use(), ldm.Restore(at, r.Save, shm.Private)))
	return at
}

// Later is the name under which Messages lists the messages for later.
const Later = ":later"

// Messages returns what a start would find in a folder, by the names of the queues.
func Messages(folder disk.FS) (map[string][]*saved.Message, error) {
	all := map[string][]*saved.Message{}
	r, err := durable.Read(folder)
	if r == nil {
		return all, err
	}
	block := r.Save.Tables()
	programs := block.ZLUs()[block.Header().HSPZL1-1:]
	for m, err := range r.Save.Messages() {
		if err != nil {
			return nil, err
		}
		name := Later
		if m.At.Kind == saved.InQueue {
			name = tables.Text(programs[m.At.Index].ZLNAME[:])
		}
		all[name] = append(all[name], m)
	}
	return all, nil
}
