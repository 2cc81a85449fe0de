package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
)

// The backlog in BULK is more than the room that zmon keeps for itself, so the disk stays full until readers take it.
const (
	bulkMessages = 24
	bulkSize     = 128 << 10
)

// fillDisk is a storm in which another file takes all the free space. Sends must then be refused with the cause, before and after
// zmon is killed or the power is cut. Once readers have taken the backlog, sends must work again with that file still there.
func (s *supervisor) fillDisk() error {
	s.fullDisks++
	// With a new log, there is little for zmon to reclaim.
	steps := []func() error{s.killMonitor, s.startMonitor, s.sendBacklog, s.load, s.awaitFull, s.expectRefusals}
	if s.fullDisks%2 == 0 {
		steps = append(steps, s.strikeMonitor, s.startMonitor, s.awaitFull, s.expectRefusals)
	}
	if s.fullDisks%4 != 0 {
		s.fullCuts++
		steps = append(steps, s.cut, s.powerOn)
	}
	return inTurn(append(steps, s.drain, s.awaitRoom, s.sendOne, s.removeBallast, s.load, s.cut, s.powerOn)...)
}

func (s *supervisor) removeBallast() error { return os.Remove(s.ballast()) }

func (s *supervisor) ballast() string { return filepath.Join(s.image.mountPoint, "ballast") }

// takeFreeSpace makes the ballast as large as it can be, unless zmon has given up its spare file. It needs that room to recover.
func (s *supervisor) takeFreeSpace() error {
	s.monitor.stop()
	defer s.monitor.resume()
	if _, err := os.Stat(filepath.Join(s.folder(), "spare")); errors.Is(err, os.ErrNotExist) {
		return nil
	}
	f, err := os.OpenFile(s.ballast(), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err = unix.Fallocate(int(f.Fd()), 0, 0, imageSize); errors.Is(err, unix.ENOSPC) { // It keeps what it has got.
		err = nil
	}
	return errors.Join(err, f.Sync(), f.Close())
}

// awaitFull takes whatever space zmon frees, until that is in trouble.
func (s *supervisor) awaitFull() error {
	s.countReclaims()
	s.logNumber = 0
	return s.await("zmon status to say that the disk is full", func() (bool, error) {
		status, err := s.status()
		if err != nil || status.Trouble != "" {
			return true, err
		}
		return false, s.takeFreeSpace()
	})
}

func (s *supervisor) sendBacklog() error { return s.sendBulk(bulkMessages, bulkSize) }
func (s *supervisor) sendOne() error     { return s.sendBulk(1, 100) }

func (s *supervisor) sendBulk(count uint32, size int) error {
	return s.attached(func(w *worker, p *zcom.Program) error {
		m := w.newSource(bulk)
		to, err := w.lookUp(flows[bulk].to)
		for m.Seq = 1; m.Seq <= count && err == nil; m.Seq++ {
			w.note(entry{Event: tried, ID: m})
			if err = p.Send(w.ctx, to, fill(make([]byte, size), m, 0)); err == nil {
				w.note(entry{Event: accepted, ID: m})
			}
		}
		return err
	})
}

// expectRefusals tries a send that waits and one that does not, to a Durable queue and to one that is DurableWithin.
func (s *supervisor) expectRefusals() error {
	return s.attached(func(w *worker, p *zcom.Program) error {
		for _, f := range []flow{bulk, clicks} {
			m := w.newSource(f)
			to, err := w.lookUp(flows[f].to)
			if err != nil {
				return err
			}
			for m.Seq = 1; m.Seq <= 2; m.Seq++ {
				w.note(entry{Event: tried, ID: m})
				if data := newPayload(m, 0, 0); m.Seq == 1 {
					err = p.TrySend(to, data)
				} else {
					ctx, cancel := context.WithTimeout(w.ctx, 20*time.Millisecond)
					err = p.Send(ctx, to, data)
					cancel()
				}
				if err == nil || errors.Is(err, zcom.ErrNotSynced) || !strings.Contains(err.Error(), unix.ENOSPC.Error()) {
					return errors.Join(fmt.Errorf("failed: on a full disk, %v was not refused with the cause", m), err)
				}
				w.note(entry{Event: refused, ID: m})
			}
		}
		return nil
	})
}

func (s *supervisor) awaitRoom() error {
	return s.await("the data folder to be written again", func() (bool, error) {
		status, err := s.status()
		return status.Trouble == "", err
	})
}
