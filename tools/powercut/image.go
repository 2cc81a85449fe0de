package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// imageSize is small, so that a copy is quick and the log has to be reclaimed often.
const imageSize = 48 << 20

const loopControl = "/dev/loop-control"

// checkMachine returns why the tool cannot run here, or nil.
func checkMachine() error {
	if os.Geteuid() != 0 {
		return errors.New("mounting an image needs root")
	} else if _, err := exec.LookPath("mkfs.ext4"); err != nil {
		return errors.New("mkfs.ext4 is missing; install e2fsprogs")
	}
	control, err := os.OpenFile(loopControl, os.O_RDWR, 0)
	if err != nil {
		return fmt.Errorf("there are no loop devices (%w); load the module loop, and give a container --privileged", err)
	}
	return control.Close()
}

// An image is a file with an ext4 file system, which stands for a disk.
type image struct {
	path, mountPoint string
	device           string // Such as "loop3", while it is mounted.
}

// newImage makes one in dir, and mounts it.
func newImage(dir string) (*image, error) {
	im := &image{path: filepath.Join(dir, "image"), mountPoint: filepath.Join(dir, "disk")}
	if err := errors.Join(os.Mkdir(im.mountPoint, 0o700), os.WriteFile(im.path, nil, 0o600), os.Truncate(im.path, imageSize)); err != nil {
		return nil, err
	}
	// No blocks are kept for root, and nothing is left for the kernel to initialize in the background.
	mkfs := exec.Command("mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-N", "1024", "-E", "lazy_itable_init=0,lazy_journal_init=0", im.path)
	if out, err := mkfs.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("mkfs.ext4: %w\n%s", err, out)
	}
	return im, im.mount()
}

func (im *image) mount() error {
	device, err := attachLoop(im.path)
	if err != nil {
		return err
	}
	// The journal's timer is put off, so that it does not make up for a missing sync.
	if err = unix.Mount(device.Name(), im.mountPoint, "ext4", unix.MS_NOATIME, "commit=600"); err != nil {
		err = fmt.Errorf("mount %s: %w", im.path, err)
	} else {
		im.device = filepath.Base(device.Name())
	}
	return errors.Join(err, device.Close())
}

// attachLoop opens a free loop device on a file. The kernel detaches it once it is neither open nor mounted.
func attachLoop(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	control, err := os.OpenFile(loopControl, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = control.Close() }()
	for tries := 0; ; tries++ {
		n, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		if err != nil {
			return nil, fmt.Errorf("find a free loop device: %w", err)
		}
		device, err := os.OpenFile(fmt.Sprintf("/dev/loop%d", n), os.O_RDWR, 0)
		if err != nil {
			return nil, err
		}
		config := unix.LoopConfig{Fd: uint32(file.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
		if err = unix.IoctlLoopConfigure(int(device.Fd()), &config); err == nil {
			return device, nil
		}
		if _ = device.Close(); !errors.Is(err, unix.EBUSY) || tries == 100 { // If it is busy, another process took it first.
			return nil, fmt.Errorf("attach %s: %w", device.Name(), err)
		}
	}
}

func (im *image) unmount() error {
	if im.device == "" {
		return nil
	}
	im.device = ""
	return os.NewSyscallError("umount", unix.Unmount(im.mountPoint, 0))
}

func (im *image) copyPath() string { return im.path + ".copy" }

// snapshot copies what the device has at one instant. The writers must have been stopped, but the kernel may still
// write back pages or commit its journal. So a copy counts only if the device did no writing from start to end.
func (im *image) snapshot(patience time.Duration) error {
	for end := time.Now().Add(patience); time.Now().Before(end); time.Sleep(time.Millisecond) {
		before, idle, err := im.writes()
		if err != nil {
			return err
		} else if !idle {
			continue
		} else if err := copySparse(im.path, im.copyPath()); err != nil {
			return err
		}
		if after, idle, err := im.writes(); err != nil || idle && after == before {
			return err
		}
	}
	return fmt.Errorf("%s was never idle for long enough to be copied", im.device)
}

// writes returns the device's counts of finished writes and discards, and whether it has no request under way.
func (im *image) writes() (counts string, idle bool, err error) {
	// In this order, a request that ends between the two reads is in the counts.
	inFlight, err := os.ReadFile(filepath.Join("/sys/block", im.device, "inflight"))
	if err != nil {
		return "", false, err
	}
	stat, err := os.ReadFile(filepath.Join("/sys/block", im.device, "stat"))
	if err != nil {
		return "", false, err
	}
	fields := strings.Fields(string(stat))
	if len(fields) < 15 || fields[0] == "0" { // Mounting has read from it.
		return "", false, fmt.Errorf("%s does not count its requests; write 1 to /sys/block/%[1]s/queue/iostats", im.device)
	}
	return fields[4] + " " + fields[11], strings.Join(strings.Fields(string(inFlight)), " ") == "0 0", nil
}

func copySparse(from, to string) (err error) {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	target, err := os.Create(to)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, target.Close()) }()
	for end := int64(0); ; {
		start, err := source.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return target.Truncate(imageSize)
		} else if err != nil {
			return err
		} else if end, err = source.Seek(start, unix.SEEK_HOLE); err != nil {
			return err
		} else if _, err := io.Copy(io.NewOffsetWriter(target, start), io.NewSectionReader(source, start, end-start)); err != nil {
			return err
		}
	}
}

// revert mounts the snapshot in place of the image. No process may be using that.
func (im *image) revert() error {
	if err := im.unmount(); err != nil {
		return err
	} else if err := os.Rename(im.copyPath(), im.path); err != nil {
		return err
	}
	return im.mount()
}

// tear does what write-back might have done just before a cut: it sends some pages of each file to the device, and
// leaves the others. It may then commit the journal, as any other program's sync would.
func (im *image) tear() error {
	const page = 4096
	const writeAndWait = unix.SYNC_FILE_RANGE_WAIT_BEFORE | unix.SYNC_FILE_RANGE_WRITE | unix.SYNC_FILE_RANGE_WAIT_AFTER
	err := filepath.WalkDir(im.mountPoint, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		size, err := f.Seek(0, io.SeekEnd)
		for at := int64(0); at < size && err == nil; at += page {
			if rand.IntN(2) == 0 {
				err = unix.SyncFileRange(int(f.Fd()), at, page, writeAndWait)
			}
		}
		return errors.Join(err, f.Close())
	})
	if err != nil || rand.IntN(2) == 0 {
		return err
	}
	root, err := os.Open(im.mountPoint)
	if err != nil {
		return err
	}
	return errors.Join(root.Chmod(0o700), root.Sync(), root.Close())
}

// syncAll puts all that has been written on the device.
func (im *image) syncAll() error {
	root, err := os.Open(im.mountPoint)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(root.Fd())), root.Close())
}

// listing describes the image's files, for the report of a fault.
func (im *image) listing() string {
	var text strings.Builder
	_ = filepath.Walk(im.mountPoint, func(path string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			fmt.Fprintf(&text, "%10d %s\n", info.Size(), strings.TrimPrefix(path, im.mountPoint))
		}
		return nil
	})
	var space unix.Statfs_t
	if unix.Statfs(im.mountPoint, &space) == nil {
		fmt.Fprintf(&text, "%10d free\n", int64(space.Bavail)*space.Frsize)
	}
	return text.String()
}
