package rig

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/bench/internal/side"
	"github.com/zcomrt/zcom/internal/test/child"
)

func diskPlan(work side.Work, roles ...side.Role) Plan {
	work.Size, work.Senders = 64, max(work.Senders, 1)
	p := Plan{Work: work}
	for _, role := range roles {
		p.Parts = append(p.Parts, Part{role, 1, First})
	}
	return p
}

func TestDiskTrialsDeliver(t *testing.T) {
	disk := t.TempDir()
	if err := checkDisk(disk); err != nil {
		t.Skip(err)
	}
	zmon, err := child.Build(t.TempDir(), zmonPackage)
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(t)
	r.Disk, r.zmon = disk, zmon
	const writer, sink, replayer, carrier = side.Writer, side.Sink, side.Replayer, side.Carrier
	for _, p := range []Plan{
		diskPlan(side.Work{Transport: side.Append, Keeping: side.Synced}, writer),
		diskPlan(side.Work{Transport: side.Recycle, Keeping: side.Within}, writer),
		diskPlan(side.Work{Transport: side.Zcom, Keeping: side.Synced, Senders: 4}, writer, sink),
		diskPlan(side.Work{Transport: side.Zcom, Keeping: side.Within, History: 100}, sink, writer),
		diskPlan(side.Work{Transport: side.Zcom, Keeping: side.Archived}, writer),
		diskPlan(side.Work{Transport: side.Zcom, Keeping: side.Archived, History: 100}, replayer, writer),
		diskPlan(side.Work{Transport: side.Zcom, Keeping: side.Beside}, sink, side.Source),
		diskPlan(side.Work{Transport: side.JetStream, Keeping: side.Synced, Senders: 4}, writer, carrier),
		diskPlan(side.Work{Transport: side.JetStream, Keeping: side.Archived, History: 100}, replayer, writer, carrier),
	} {
		o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief})
		if err != nil {
			t.Fatalf("%+v: %v", p.Work, err)
		}
		if got := o[0]; got.Received == 0 || p.History > 0 && got.Received != uint64(p.History) || p.HasZmon() != (got.Zmon.Private > 0) {
			t.Errorf("%+v: outcome %+v", p.Work, got)
		}
		if left, _ := os.ReadDir(disk); len(left) > 0 {
			t.Fatalf("%+v: left %v on the disk", p.Work, left)
		}
	}
}

func TestOnlyARealDiskWillDo(t *testing.T) {
	for dir, reason := range map[string]string{"/dev/shm": "in memory", t.TempDir() + "/absent": "cannot write"} {
		if skip, ok := errors.AsType[Skip](checkDisk(dir)); !ok || !strings.Contains(string(skip), reason) {
			t.Errorf("%s: skip = %q, want one that says %q", dir, skip, reason)
		}
	}
}
