package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"structs"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/shm"
)

// A deed is what an event says that an actor did.
type deed uint8

const (
	began           deed = iota // It is about to send.
	beganForReceipt             // The same, asking for a response.
	beganForEcho                // The same, asking for a response with the data.
	accepted                    // The send returned nil.
	answered                    // The send returned nil, which says that the message has been read.
	refused                     // The send failed or was aborted, so the message must not arrive.
	closed                      // It has closed the Sender or Program that it was sending with.
	got                         // It has a message in hand, and so has acknowledged any before.
	gotAgain                    // The same, marked Redelivered.
	garbled                     // What it has is not what its number says.
	acked                       // It has acknowledged the message in hand.
	gaveBack                    // It is about to close with the message in hand.
	chose                       // It will send to its terminal with the priority that is given as the size.
	torn                        // It has seen half of an update.
	opened                      // It begins a transaction, which acknowledges the message in hand and sends three from this number on.
	aimed                       // One of those is for the queue that is given as the size,
	putOff                      // and for later.
	early                       // It has a message that is not due for as many microseconds as the size.
	controlled                  // A terminal has accepted its request.
	overheard                   // It has a message of the topic, to which it subscribes until it has closed.
	mortal                      // The message that it has begun has a TTL that may run out.
	expired                     // It has a message that had expired, by as many microseconds as the size, when the read began.
	purging                     // It is about to purge perishable,
	purged                      // and that has returned.
	followed                    // It has a quote or a fleeting message, marked Redelivered if the size is 1.
	rejoined                    // Its queue is new, and is about to subscribe.
	manned                      // It has opened jobs.
	watched                     // It has an event that jobs has as many readers as the id, marked Redelivered if the size is 1.
	died                        // Written by the supervisor, once the process has gone.
)

// An event is one line of the ledger.
//
//	63     32 31      12 11    6 5    1   0
//	+--------+----------+-------+------+---+
//	|   id   |   size   | actor | deed | 1 |
//	+--------+----------+-------+------+---+
type event struct {
	deed  deed
	actor actor
	id    uint32 // The message's number.
	size  int
}

// Sizes from exactSizes up are entered in steps of sizeStep. The payload vouches for the rest.
const (
	exactSizes = 1 << 19
	sizeStep   = 8
	sizeMask   = 1<<20 - 1
)

func (e event) pack() uint64 {
	size := min(e.size, exactSizes+(e.size-exactSizes)/sizeStep, sizeMask)
	return uint64(e.id)<<32 | uint64(size)<<12 | uint64(e.actor)<<6 | uint64(e.deed)<<1 | 1
}

func unpack(w uint64) event {
	size := int(w >> 12 & sizeMask)
	return event{deed(w >> 1 & 31), actor(w >> 6 & 63), uint32(w >> 32), max(size, exactSizes+(size-exactSizes)*sizeStep)}
}

// A phase is a serial number<<2 | what the workers are to do.
type phase uint32

const (
	storm    phase = iota // Work.
	drain                 // Senders send a last burst and rest.
	rollCall              // Readers rest too.
	dismiss               // Close everything and exit.
)

func (p phase) kind() phase { return p & 3 }

const logLength = 1 << 17

// The ledger is memory that the supervisor shares with every worker, apart from
// the segment. Its log puts all their events in one order.
//
// One compare-and-swap writes an event, so a writer that is killed or stopped
// leaves nothing half done. An empty line holds its own position, doubled, so a
// writer that wakes up laps later cannot mistake it.
type ledger struct {
	_       structs.HostLayout
	written atomic.Uint64 // A hint: no line before it is empty.
	lastID  atomic.Uint32
	_       [116]byte
	taken   atomic.Uint64 // Lines that the supervisor has read and emptied.
	phase   atomic.Uint32
	changed shm.Bell    // Rung after phase is stored.
	served  atomic.Bool // This round has a zmon, by its lull at least.
	_       [108]byte

	broadcasts, keeps        atomic.Int64 // Messages that were sent through a shared ring, roughly, and that were kept.
	deadLetters, withdrawals atomic.Int64
	_                        [96]byte

	desks [actors]desk
	noise noise
	diary diary
	log   [logLength]atomic.Uint64
}

// A desk is where the supervisor and one worker leave word for each other.
type desk struct {
	_        structs.HostLayout
	fuse     atomic.Uint64 // Whoever swaps it for 0 sees that the signal is sent.
	resting  atomic.Uint32 // The last phase in which the worker rested.
	attached atomic.Bool   // It has got as far as that; or zmon, as far as connecting.
	inside   atomic.Bool   // It is in a call to zcom.
	idle     atomic.Bool   // That call waits for input, which may rightly never come.
	returns  atomic.Uint32 // Calls that have returned.
	accepted atomic.Uint32 // Messages that it has sent.
	pulses   atomic.Uint32 // Rises for as long as the process is run.
	onAir    atomic.Bool   // It was broadcasting when it last looked.
	_        [88]byte
}

// A ledgerFile is a ledger and the file, with no name, that holds it.
type ledgerFile struct {
	*ledger
	file *os.File
	mem  []byte
}

func newLedger(seed uint64) (*ledgerFile, error) {
	fd, err := unix.MemfdCreate("zcom-torture-ledger", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("make the ledger: %w", err)
	}
	file := os.NewFile(uintptr(fd), "ledger")
	if err := file.Truncate(int64(unsafe.Sizeof(ledger{}))); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	l, err := mapLedger(file)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	for i := range l.log {
		l.log[i].Store(uint64(i) << 1)
	}
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range l.noise {
		l.noise[i] = byte(random.Uint32())
	}
	return l, nil
}

func mapLedger(file *os.File) (*ledgerFile, error) {
	mem, err := unix.Mmap(int(file.Fd()), 0, int(unsafe.Sizeof(ledger{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map the ledger: %w", err)
	}
	one, err := shm.Slice[ledger](mem, 0, 1)
	if err != nil {
		return nil, errors.Join(err, unix.Munmap(mem))
	}
	return &ledgerFile{&one[0], file, mem}, nil
}

func (l *ledgerFile) close() error { return errors.Join(unix.Munmap(l.mem), l.file.Close()) }

// write adds e to the log, waiting for the supervisor if that is full.
func (l *ledger) write(e event) {
	for at := l.written.Load(); ; at++ {
		at = max(at, l.taken.Load())
		for at >= l.taken.Load()+logLength {
			time.Sleep(time.Millisecond)
		}
		if l.log[at%logLength].CompareAndSwap(at<<1, e.pack()) {
			l.written.Store(at + 1)
			return
		}
	}
}

// take passes the events written so far, up to a log's length, to use. Only one
// goroutine at a time may call it.
func (l *ledger) take(use func(event)) {
	at := l.taken.Load()
	for end := at + logLength; at < end; at++ {
		line := &l.log[at%logLength]
		w := line.Load()
		if w&1 == 0 {
			break
		}
		use(unpack(w))
		shm.StoreRelease(line, (at+logLength)<<1)
	}
	l.taken.Store(at)
}

func (l *ledger) now() phase { return phase(l.phase.Load()) }

// announce starts a new phase. Only the supervisor may.
func (l *ledger) announce(kind phase) phase {
	p := (l.now()>>2+1)<<2 | kind
	l.phase.Store(uint32(p))
	l.changed.Ring()
	return p
}

// await returns the first phase that wanted approves.
func (l *ledger) await(wanted func(phase) bool) phase {
	for {
		rings := l.changed.Rings()
		if p := l.now(); wanted(p) {
			return p
		}
		l.changed.Wait(rings, 0)
	}
}
