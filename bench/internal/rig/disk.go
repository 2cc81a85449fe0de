package rig

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/side"
)

// DefaultDisk is a folder that outlasts a reboot, and so is seldom in memory, as /tmp often is.
const DefaultDisk = "/var/tmp"

// diskRoom is what a trial may fill: its payload, the warm-up's, and the store's own bytes for each message.
const diskRoom = 3 * side.MostPayload

// checkDisk returns a Skip unless dir is on a real disk that has room for a trial.
func checkDisk(dir string) error {
	const remedy = "; give --disk another folder"
	var fs unix.Statfs_t
	err := unix.Statfs(dir, &fs)
	if err == nil {
		err = unix.Access(dir, unix.W_OK)
	}
	switch {
	case err != nil:
		return Skip(fmt.Sprintf("cannot write in %s (%v)%s", dir, err, remedy))
	case fs.Type == unix.TMPFS_MAGIC || fs.Type == unix.RAMFS_MAGIC:
		return Skip(dir + " is in memory, where a sync does nothing" + remedy)
	case fs.Bavail*uint64(fs.Bsize) < diskRoom:
		return Skip(fmt.Sprintf("%s has less than %d GiB free%s", dir, diskRoom>>30, remedy))
	}
	return nil
}

// makeFolder gives the trial an empty folder in dir, which is removed afterwards.
func (st *stage) makeFolder(dir string) (err error) {
	if err := checkDisk(dir); err != nil {
		return err
	}
	if st.folder, err = os.MkdirTemp(dir, st.address+"-"); err != nil {
		return err
	}
	// Without the sync, the next trial's first one would pay for the removal.
	st.onStrike(func() error { return errors.Join(os.RemoveAll(st.folder), syncFolder(dir)) })
	return nil
}

func syncFolder(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// DescribeDisk names the file system and the device that trials have used, or returns "" if none has.
func (r *Rig) DescribeDisk() string {
	if !r.diskUsed {
		return ""
	}
	var st unix.Stat_t
	_ = unix.Stat(r.Disk, &st) // If either fails, no mount matches.
	mounts, _ := os.ReadFile("/proc/self/mountinfo")
	device := fmt.Sprintf("%d:%d", unix.Major(st.Dev), unix.Minor(st.Dev))
	for line := range strings.Lines(string(mounts)) {
		before, after, _ := strings.Cut(line, " - ")
		if mount, source := strings.Fields(before), strings.Fields(after); len(mount) > 2 && len(source) > 1 && mount[2] == device {
			return fmt.Sprintf("%s, %s on %s", r.Disk, source[0], source[1])
		}
	}
	return r.Disk
}
