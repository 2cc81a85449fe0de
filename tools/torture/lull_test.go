package main

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// newTestWorker returns a worker in this process, on a system where nothing else runs.
func newTestWorker(t *testing.T) (*supervisor, *worker) {
	t.Helper()
	s := newTestSupervisor(t, 0)
	system, err := zcom.Attach(s.at.System)
	must(t, err)
	t.Cleanup(func() { must(t, system.Close()) })
	w := &worker{ledger: s.ledger.ledger, system: system, desk: new(desk)}
	for q := range lasting {
		w.addrs[q], err = system.Lookup(t.Context(), q.address())
		must(t, err)
	}
	return s, w
}

func TestHalfAnUpdateIsSeen(t *testing.T) {
	s, w := newTestWorker(t)
	for faults, size := range []int{0: extensionSize, 1: extensionSize / 2} {
		must(t, w.system.UpdateLogical(w.addrs[loop], extensionAt, w.payload(uint32(size), extensionSize)[:size]))
		s.audit()
		must(t, (&tinker{worker: w}).look())
		if s.catchUp(); s.report.counts()[corrupt] != 2*faults {
			t.Errorf("after an update of %d bytes, want %d faults each from the audit and the tinker; got\n%v", size, faults, s.report)
		}
	}
}

func TestLullWantsNoRequestAndNoBan(t *testing.T) {
	for name, plant := range map[string]func(*testing.T, *supervisor, *worker){
		"HCSTATE is -1": func(t *testing.T, _ *supervisor, w *worker) { must(t, w.system.AllowReconfiguration(false)) },
		"HCSWAIT is 1": func(t *testing.T, s *supervisor, _ *worker) {
			a, err := ldm.Attach(s.at)
			must(t, err)
			t.Cleanup(func() { must(t, a.Close()) })
			a.Tables().Header().HCSWAIT = 1
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, w := newTestWorker(t)
			plant(t, s, w)
			must(t, s.lull(t.Context()))
			if s.report.counts()[damaged] == 0 || !strings.Contains(s.report.String(), name) {
				t.Errorf("want damage that says %q; got\n%v", name, s.report)
			}
		})
	}
}

func TestLullWaitsForTheTerminals(t *testing.T) {
	for want, plant := range map[string]func(*worker) error{
		"has 1 uncompleted": func(w *worker) error {
			p, err := w.system.Open("")
			if err != nil {
				return err
			}
			return p.TrySend(w.addrs[loop], nil)
		},
		"1 put off": func(w *worker) error {
			p, err := w.system.Open("")
			if err != nil {
				return err
			}
			tx := p.Begin()
			return errors.Join(tx.PutAfter(time.Hour, w.addrs[first], nil), tx.TryCommit())
		},
		"has 1 held": func(w *worker) error { return w.system.PutHeld(w.addrs[held], holdingQueue, nil) },
		"message 1 has not come back": func(w *worker) error {
			w.actor = nth(0, sends, wire)
			w.note(began, 1, idSize)
			w.note(accepted, 1, 0)
			return nil
		},
	} {
		t.Run(want, func(t *testing.T) {
			s, w := newTestWorker(t)
			s.patience = 5 * lookEvery
			must(t, plant(w))
			must(t, s.lull(t.Context()))
			if s.report.counts()[stuck] != 1 || !strings.Contains(s.report.String(), want) {
				t.Errorf("want it stuck, saying %q; got\n%v", want, s.report)
			}
		})
	}
}

func TestOutputForDeletedTerminalMustGo(t *testing.T) {
	s, w := newTestWorker(t)
	addr, err := w.system.AddTerminal(t.Context(), zcom.TerminalConfig{})
	must(t, err)
	p, err := w.system.Open("")
	must(t, err)
	must(t, p.TrySend(addr, nil))
	must(t, w.system.DeleteTerminal(t.Context(), addr))
	if len(s.strays()) == 0 {
		t.Error("the output is not noticed")
	}
	defer s.keepers[monitor].end()
	if must(t, s.dismiss(t.Context())); s.report.faulty() || len(s.strays()) > 0 {
		t.Errorf("want the dismissal to wait until zmon has failed it; got %v and\n%v", s.strays(), s.report)
	}
}

func TestInputAfterTheLastRoundIsSeen(t *testing.T) {
	s, w := newTestWorker(t)
	p, err := w.system.Open("")
	must(t, err)
	must(t, p.TrySend(w.addrs[right], nil))
	must(t, w.system.Close())
	must(t, s.countPool())
	if s.report.counts() != [faults]int{duplicated: 1} {
		t.Errorf("want one duplicate; got\n%v", s.report)
	}
}
