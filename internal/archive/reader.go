package archive

import (
	"context"
	"errors"
	"io"

	"github.com/zcomrt/zcom/internal/archive/store"
	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Reader reads an archive's files, as far as the segment says that they are synced. History and live messages come
// the same way, so there is no moment of passing from one to the other. It belongs to one goroutine.
type Reader struct {
	a       *Archives
	listed  listed
	data    disk.FS
	files   *store.Reader // Nil after Close.
	synced  store.Extent  // As last seen.
	checked uint64        // The first number of the last file that is known to be this archive's.
}

// Read returns a Reader. If a monitor is starting and has yet to open the archive's files, it waits for that.
func (a *Archives) Read(ctx context.Context, name string, start store.Start) (*Reader, error) {
	r := &Reader{a: a}
	err := a.core.Query(func(s queue.Snapshot) error {
		if r.listed, r.data = a.find(s, name), disk.Folder(a.core.DataFolder()); r.listed.id == 0 {
			return NotFound(name)
		}
		return a.core.NeedDataFolder("an archive")
	})
	if err != nil {
		return nil, err
	}
	if err := r.await(ctx); err != nil {
		return nil, err
	}
	r.files = store.NewReader(r.data, name, start)
	return r, nil
}

// look notes how far the archive is synced, and reports whether that is further than before. The caller must have entered.
func (r *Reader) look() (further bool, err error) {
	s := &r.a.control.states[r.listed.index]
	// The monitor stores id last. It stores current before any next that reaches into that file.
	opened, synced := s.id.Load() == r.listed.id, store.Extent{Next: s.next.Load(), Current: s.current.Load()}
	if now, err := r.a.entryAt(r.listed.index); err != nil {
		return false, err
	} else if now.id != r.listed.id || now.removing != 0 {
		return false, errs.NotFound.Errorf("archive %q has been removed", r.listed.Name)
	} else if !opened || synced.Next == r.synced.Next {
		return false, nil
	}
	r.synced = synced
	return true, nil
}

// await waits until look finds more.
func (r *Reader) await(ctx context.Context) error {
	return r.a.core.Await(ctx, 0, r.look, &r.a.control.states[r.listed.index].advanced)
}

// Next returns the next message, waiting for one. It lasts until the next call.
func (r *Reader) Next(ctx context.Context) (*store.Message, error) {
	for {
		m, err := r.TryNext()
		if err == nil || !errors.Is(err, errs.Empty) {
			return m, err
		} else if err := r.await(ctx); err != nil {
			return nil, err
		}
	}
}

// TryNext is Next, but returns errs.Empty rather than wait.
func (r *Reader) TryNext() (*store.Message, error) {
	for r.files != nil {
		m, readErr := r.files.Next(r.synced)
		if readErr == nil && r.files.File() == r.checked {
			return m, nil
		} else if err := r.a.core.Enter(false); err != nil {
			return nil, err
		}
		further, err := r.look()
		switch r.a.core.Leave(); {
		case err != nil: // A removal explains whatever has gone wrong with the files.
			return nil, err
		case readErr == nil: // The file was opened while the archive was there, so it is not a later archive's.
			r.checked = r.files.File()
			return m, nil
		case !errors.Is(readErr, io.EOF):
			return nil, explain(readErr, r.data)
		case !further:
			return nil, errs.Empty
		}
	}
	return nil, errs.Closed
}

// Close closes the Reader's file. A second Close does nothing.
func (r *Reader) Close() {
	if r.files != nil {
		r.files.Close()
		r.files = nil
	}
}
