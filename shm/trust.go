package shm

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"
)

// vet refuses a file that a stranger could have planted or could write.
// Root may look at anybody's segment, but joins only its own and its groups'.
func vet(path string, info fs.FileInfo, writable bool) error {
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file (mode %v), so it is not a segment; remove it", path, info.Mode())
	}
	if info.Mode().Perm()&0o002 != 0 {
		return refusal(path, info, "anybody can write it; run chmod o-w on it, or remove it")
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	me := os.Geteuid()
	if ok && (int(stat.Uid) == me || me == 0 && !writable || info.Mode().Perm()&0o040 != 0 && inGroup(int(stat.Gid))) {
		return nil
	}
	return refusal(path, info, notYours)
}

const notYours = "run as its owner, have it made for a group that you are in, or use another name"

func inGroup(gid int) bool {
	groups, _ := os.Getgroups() // On failure only the primary group counts.
	return gid == os.Getegid() || slices.Contains(groups, gid)
}

func refusal(path string, info fs.FileInfo, remedy string) error {
	var uid, gid uint32
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		uid, gid = stat.Uid, stat.Gid
	}
	return fmt.Errorf("%s has owner uid %d, group gid %d and mode %04o, and you are uid %d: %w; %s",
		path, uid, gid, info.Mode().Perm(), os.Geteuid(), fs.ErrPermission, remedy)
}

// explain adds the cause and the remedy to a failure to open path.
func explain(path string, err error) error {
	info, statErr := os.Lstat(path)
	switch {
	case errors.Is(statErr, fs.ErrPermission):
		return fmt.Errorf("%w; you may not enter its folder, so run as that folder's owner or in its group, or use another", err)
	case statErr != nil:
		return err
	case info.Mode()&fs.ModeSymlink != 0:
		return fmt.Errorf("%s is a symbolic link, which is never followed; remove it", path)
	case !info.Mode().IsRegular():
		return vet(path, info, true)
	case errors.Is(err, fs.ErrPermission):
		return refusal(path, info, notYours)
	}
	return err
}
