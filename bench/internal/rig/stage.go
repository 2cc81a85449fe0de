package rig

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/bare"
	"github.com/zcomrt/zcom/bench/internal/side"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A stage is what a transport needs from the harness for one trial.
type stage struct {
	address string        // A name that nobody else uses.
	socket  string        // A TCP address that nobody else uses, if one is needed.
	files   [2][]*os.File // What each end inherits.
	folder  string        // On the disk, if messages are kept.
	zmon    cast          // The real monitor, if there is one.
	undo    []func() error
}

func (st *stage) onStrike(undo func() error) { st.undo = append(st.undo, undo) }

// strike takes everything down, last first.
func (st *stage) strike() (err error) {
	for _, undo := range slices.Backward(st.undo) {
		err = errors.Join(err, undo())
	}
	return err
}

// give passes a descriptor to the processes at the given ends.
func (st *stage) give(fd int, ends ...int) {
	f := os.NewFile(uintptr(fd), st.address)
	st.onStrike(f.Close)
	for _, end := range ends {
		st.files[end] = append(st.files[end], f)
	}
}

// sweep arranges to remove the files that a driver names after the address.
func (st *stage) sweep(dir string, suffixes ...string) {
	for _, suffix := range suffixes {
		st.onStrike(func() error {
			if err := os.Remove(filepath.Join(dir, st.address+suffix)); !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			return nil
		})
	}
}

func (r *Rig) prepare(ctx context.Context, st *stage, t Trial) error {
	plan := t.Plan
	if err := r.Build(ctx, plan.Transport); err != nil {
		return err
	}
	if why := r.drivers[plan.Transport].missing; why != "" {
		return why
	}
	if plan.Keeping != "" {
		if err := st.makeFolder(r.Disk); err != nil {
			return err
		}
		r.diskUsed = true
	}
	if plan.HasZmon() {
		return r.startZmon(ctx, st, t)
	}
	switch plan.Transport {
	case side.Zcom, side.ZcomLoan, side.ZcomProgram, side.ZcomInto, side.ZcomPublish, side.ZcomCall, side.ZcomTx, side.ZcomC:
		if plan.Terminals > 0 {
			return st.system(st.address, fmt.Sprintf(terminalSystem, plan.Terminals-1))
		}
		if plan.Topics > 1000 { // Each end makes its own.
			return st.system(st.address, fmt.Sprintf("TTGEN\nConfiguration\nProgram-ZLU %d\nEnd$\n", 2*plan.Topics+100))
		}
		return st.system(st.address, "")
	case side.ZcomGateway:
		return st.gateway(plan.Connections, plan.Logon)
	case side.ZcomRemote:
		return st.nodes()
	case side.JetStream:
		st.address = filepath.Join(r.dir, st.address) // The server's folder.
		return st.port(0)
	case side.TCP:
		return st.port(plan.Connections)
	case side.OneLine, side.TwoLines, side.Slots, side.Futex:
		return st.memory(side.BoardSize)
	case side.Bare:
		return st.memory(bare.Size)
	case side.Unix:
		return st.socketPair()
	case side.MQueue:
		return st.messageQueues(plan.Size)
	case side.Iceoryx:
		return r.startRouDi(st, plan)
	case side.Boost:
		st.sweep("/dev/shm", "-0", "-1")
	case side.ZeroMQ:
		st.address = filepath.Join(r.dir, "zeromq")
	}
	return nil
}

const terminalSystem = `TTGEN
Configuration
Program-ZLU 2048
Interface-Definition
LOOPBACK 0
Port-Definition
Port 0:0
Terminal-Definition
Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Idle"
Repeat %d
End$
`

// system makes a zcom system from an answer file's text, or else the default one.
// It is audited and removed afterwards.
func (st *stage) system(name, answers string) error {
	at, err := queue.Locate(name)
	config := tables.Default()
	if err == nil && answers != "" {
		config, _, err = ttgen.Compile("terminals.answ", []byte(answers))
	}
	if err == nil {
		err = ldm.Create(at, config, shm.Private)
	}
	if err == nil {
		st.onStrike(func() error { return auditAndRemove(at) })
	}
	return err
}

func auditAndRemove(at queue.Location) error {
	system, err := ldm.Attach(at)
	if err != nil {
		return errors.Join(err, queue.Remove(at))
	}
	audit, err := system.Check()
	for _, fault := range audit.Faults {
		err = errors.Join(err, fmt.Errorf("audit: %v", fault))
	}
	if _, failure := system.Stop(queue.StopAndDiscard); failure != nil {
		err = errors.Join(err, failure, queue.Remove(at))
	}
	return errors.Join(err, system.Close())
}

// memory gives both ends a file of shared memory.
func (st *stage) memory(size int64) error {
	fd, err := unix.MemfdCreate(st.address, unix.MFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("make shared memory: %w", err)
	}
	st.give(fd, 0, 1)
	return unix.Ftruncate(fd, size)
}

func (st *stage) socketPair() error {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("make a socket pair: %w", err)
	}
	st.give(fds[0], 0)
	st.give(fds[1], 1)
	return nil
}

// messageQueues makes a queue for each end to read, as deep as the host's limits
// allow for both. Their names go at once, so they end with their descriptors.
func (st *stage) messageQueues(size int) (err error) {
	for depth := 1024; depth > 0; depth -= max(depth/8, 1) {
		var first, second int
		if first, err = openQueue(st.address, depth, size); err != nil {
			continue
		}
		if second, err = openQueue(st.address, depth, size); err != nil {
			_ = unix.Close(first) // Never used.
			continue
		}
		st.give(first, 0, 1)
		st.give(second, 0, 1)
		return nil
	}
	return Skip(fmt.Sprintf("no queue for messages of %d bytes (%v); see fs.mqueue.msgsize_max", size, err))
}

func openQueue(name string, depth, size int) (int, error) {
	text, err := unix.BytePtrFromString(name)
	if err != nil {
		return 0, err
	}
	attr := [8]int{1: depth, 2: size} // struct mq_attr
	fd, _, errno := unix.Syscall6(unix.SYS_MQ_OPEN, uintptr(unsafe.Pointer(text)),
		unix.O_RDWR|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600, uintptr(unsafe.Pointer(&attr)), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	if _, _, errno := unix.Syscall(unix.SYS_MQ_UNLINK, uintptr(unsafe.Pointer(text)), 0, 0); errno != 0 {
		return 0, errors.Join(errno, unix.Close(int(fd)))
	}
	return int(fd), nil
}
