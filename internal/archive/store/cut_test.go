package store

import (
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/faultfs"
)

// A ledger is what a Writer has promised.
type ledger struct {
	next   uint64 // All below this has been committed,
	first  uint64 // and no trimming that has begun may drop this.
	missed uint64
}

// tinyFiles makes a file of every two or three batches.
var tinyFiles = Options{MaxSize: 8 << 10, MaxAge: time.Minute}

// live takes an archive through all that a Writer does. Where a step fails, it carries on.
func (l *ledger) live(data *faultfs.FS) {
	*l = ledger{next: 1, first: 1}
	for range 2 {
		d, err := openDesk(data, l.next, tinyFiles)
		if err != nil {
			continue
		}
		d.now += int64(l.next) * 1e9
		for batch := range 14 {
			if batch%5 == 3 {
				_ = d.Gap(l.missed + 2)
			}
			if d.commit(1+batch%7) == nil {
				l.next, l.missed = d.Summary().Next, d.Summary().Missed
			}
			if batch%4 == 1 {
				_ = d.Vouch()
			}
			if l.first = max(l.first+20, l.next) - 20; batch == 12 { // The size limit has room for more than 20.
				d.now, l.first = d.now+2*int64(time.Minute), l.next
			}
			_, _ = d.Tend()
		}
		d.Close()
	}
}

// verify recovers an archive, and checks it against the ledger. It then checks that it can be added to.
func (l ledger) verify(data *faultfs.FS, told uint64) error {
	d, err := openDesk(data, 0, Options{})
	if told != 0 {
		var lost uint64
		if d.Writer, lost, err = Open(data, name, told, d.Options); lost != 0 {
			return fmt.Errorf("%d messages are lost", lost)
		}
	}
	if err != nil {
		return err
	}
	defer d.Close()
	s := d.Summary()
	if s.Next < l.next || s.First > l.first || s.Missed < l.missed {
		return fmt.Errorf("it has %+v, and had promised %+v", s, l)
	} else if told > 1 && (s.Next != told || string(d.Note()) != fmt.Sprint(told)) {
		return fmt.Errorf("it has %+v with the note %q, and readers were told %d", s, d.Note(), told)
	} else if err := d.commit(2); err != nil {
		return err
	}
	if got, err := d.read(Start{}); err != nil || got.first != s.First || got.last != s.Next+1 || got.count != s.Next+2-s.First {
		return errors.Join(fmt.Errorf("read %+v of %+v", got, s), err)
	}
	return nil
}

// cuts returns some of what a power cut could leave now.
func cuts(data *faultfs.FS, seed *uint64, n int) []*faultfs.FS {
	list := []*faultfs.FS{data.OnlySynced(), data.Everything()}
	for range n {
		*seed++
		list = append(list, data.Cut(*seed))
	}
	return list
}

// cutEverywhere cuts the power after each operation of an archive's life, and returns the first broken promise.
// With again, it also cuts it after each operation of the recovery from a kill or a cut there.
func cutEverywhere(data *faultfs.FS, again bool) (tried int, broken error) {
	var l ledger
	var seed uint64
	check := func(where string, l ledger, left *faultfs.FS, told uint64) {
		if tried++; broken == nil {
			if err := l.verify(left, told); err != nil {
				broken = fmt.Errorf("%s, seed %d: %w", where, seed, err)
			}
		}
	}
	data.Watch(func(e faultfs.Event) {
		if !e.After || broken != nil {
			return
		}
		for _, left := range cuts(data, &seed, effort.Scale(3, 1)) {
			check(fmt.Sprint("a cut ", e), l, left, 0)
		}
		check(fmt.Sprint("a kill ", e), l, data.Clone(), l.next)
		if !again {
			return
		}
		for _, left := range []*faultfs.FS{data.Clone(), data.Cut(seed)} {
			recovered := l
			left.Watch(func(second faultfs.Event) {
				if seed++; second.After {
					check(fmt.Sprint("a cut ", second, " in the recovery from an end ", e), recovered, left.Cut(seed), 0)
				}
			})
			if d, err := openDesk(left, 0, Options{}); err == nil {
				recovered.next = d.Summary().Next // Readers may see all that it has found.
				check(fmt.Sprint("a cut after the recovery from an end ", e), recovered, left.OnlySynced(), 0)
				_, _ = d.Tend()
			}
		}
	})
	l.live(data)
	return tried, broken
}

func TestPowerCutAtEveryStep(t *testing.T) {
	data := faultfs.New()
	tried, err := cutEverywhere(data, effort.Exhaustive())
	must(t, err)
	for _, op := range []faultfs.Op{faultfs.Write, faultfs.Sync, faultfs.SyncFolder, faultfs.Rename, faultfs.Remove, faultfs.Truncate} {
		if data.Count(op) == 0 {
			t.Errorf("there was no %s to cut at", op)
		}
	}
	t.Log(tried, "cuts and kills")
}

func TestPowerCutTestNeedsTheSyncs(t *testing.T) {
	for _, op := range []faultfs.Op{faultfs.Sync, faultfs.SyncFolder} {
		data := faultfs.New()
		data.Ignore(op, faultfs.All)
		if _, err := cutEverywhere(data, false); err == nil {
			t.Errorf("no promise is broken without %s", op)
		}
	}
}

func TestEveryStepMayFail(t *testing.T) {
	whole := faultfs.New()
	new(ledger).live(whole)
	for _, op := range []faultfs.Op{faultfs.Write, faultfs.Sync, faultfs.SyncFolder, faultfs.Create, faultfs.Rename, faultfs.Remove, faultfs.Truncate} {
		for nth := 1; nth <= whole.Count(op); nth += effort.Scale(1, 5) {
			data, l := faultfs.New(), ledger{}
			data.Fail(op, nth)
			l.live(data)
			if err := errors.Join(l.verify(data.OnlySynced(), 0), l.verify(data.Clone(), l.next)); err != nil {
				t.Fatalf("%s %d fails: %v", op, nth, err)
			}
		}
	}
}

// The frames of the failed sync stay in their file, where they can be read but are not on disk.
func TestFailedSyncIsNeverTrusted(t *testing.T) {
	data := faultfs.New()
	d := newDesk(t, data, Options{})
	d.write(t, 1, 5)
	follower := NewReader(data, name, Start{})
	defer follower.Close()
	data.Fail(faultfs.Sync, 1)
	data.Fail(faultfs.Truncate, faultfs.All)
	must(t, d.Add(&Envelope{}, []byte("never synced")))
	if err := d.Commit(nil); !errors.Is(err, syscall.EIO) {
		t.Fatalf("Commit = %v", err)
	}
	for _, want := range []reading{{1, 5, 5, 0}, {6, 10, 5, 0}} {
		if got, err := readOn(follower, d.Summary().Extent); got != want || err != nil {
			t.Fatalf("read %+v (%v), want %+v", got, err, want)
		}
		d.write(t, 1, 5)
	}
	must(t, ledger{next: 16, first: 1}.verify(data.OnlySynced(), 0))
}

func TestFullDiskFailsUntilThereIsRoom(t *testing.T) {
	data := faultfs.New()
	d := newDesk(t, data, Options{})
	d.write(t, 1, 5)
	data.SetCapacity(2000)
	for range 3 {
		if err := d.commit(100); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("Commit = %v", err)
		}
	}
	data.SetCapacity(1 << 20)
	d.write(t, 1, 100)
	d.want(t, Start{}, reading{1, 105, 105, 0})
}

func TestDeletingCanBeCutShort(t *testing.T) {
	data := faultfs.New()
	d := newDesk(t, data, tinyFiles)
	d.write(t, 10, 5)
	d.Close()
	var seed uint64
	data.Watch(func(faultfs.Event) {
		for _, left := range cuts(data, &seed, 1) {
			must(t, ledger{first: 51}.verify(left.Clone(), 0))
			must(t, errors.Join(Shrink(left, name), Delete(left, name)))
		}
	})
	must(t, errors.Join(Shrink(data, name), Delete(data, name)))
	if left, err := data.OnlySynced().List(topFolder); len(left) > 0 || err != nil {
		t.Errorf("%v is left (%v)", left, err)
	}
}
