package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"time"
)

// The ledger is one file, outside the image, to which every process appends entries of a fixed size. Each is one write,
// so the file has them whole and in the order in which they were made. An intention is noted before the call, and
// an outcome after it. So whatever the ledger says was promised had been promised, wherever a kill lands.

type event uint8

const (
	tried     event = iota + 1 // The message is about to be sent. Value is the earliest time when it may be read, or 0.
	accepted                   // Its send has returned nil. Value is a mark that its reader must note too, or 0.
	refused                    // Its send has failed, and said that nothing was sent.
	flushed                    // Flush has returned nil, after this message and its source's earlier ones.
	got                        // A reader has it, and has not yet acknowledged it. Value depends on the queue.
	settled                    // It has left the queue, and zcom has said that this is on disk.
	retried                    // Retry has returned nil. Value is the failures that the message had before.
	withdrawn                  // The transaction that withdrew it has committed.
	doomed                     // Its queue is about to be deleted.
	powerCut                   // Every process has been killed.
	monitorKilled
	workerKilled // Value is its job's place in the cast.
)

var eventNames = [...]string{tried: "tried", accepted: "accepted", refused: "refused", flushed: "flushed", got: "read from", settled: "gone for good from",
	retried: "retried in", withdrawn: "withdrawn", doomed: "doomed", powerCut: "POWER CUT", monitorKilled: "zmon killed", workerKilled: "worker killed"}

// An id names a message. A source is one goroutine of one process, and numbers its messages from 1.
type id struct {
	Flow   flow
	Source uint32
	Seq    uint32
}

func (m id) String() string {
	return fmt.Sprintf("%s message %d.%d", flows[m.Flow].name, m.Source, m.Seq)
}

type entry struct {
	Event       event
	Queue       queue
	Part        uint8 // Which of the messages that transactions have made from one.
	Redelivered bool
	ID          id
	_           [3]byte
	Value       int64
	Time        int64
}

// entrySize divides the size of a page, since a kill can end a write between two pages.
const entrySize = 32

func (e entry) String() string {
	text := time.Unix(0, e.Time).Format("15:04:05.000000 ") + eventNames[e.Event]
	if e.Event == workerKilled {
		return text + ": " + cast[e.Value].name
	} else if e.Queue != 0 {
		return fmt.Sprintf("%s %v: part %d, redelivered %t, value %d", text, e.Queue, e.Part, e.Redelivered, e.Value)
	}
	return text
}

type ledger struct{ file *os.File }

func openLedger(path string) (ledger, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	return ledger{f}, err
}

// note ends the process if it fails, since nothing could be judged any more.
func (l ledger) note(e entry) {
	e.Time = time.Now().UnixNano()
	record, err := binary.Append(nil, binary.LittleEndian, &e)
	if err == nil {
		_, err = l.file.Write(record)
	}
	if err != nil {
		panic(err)
	}
}

func (l ledger) length() int {
	info, err := l.file.Stat()
	if err != nil {
		panic(err)
	}
	return int(info.Size() / entrySize)
}

func (l ledger) entries() ([]entry, error) {
	entries := make([]entry, l.length())
	raw := make([]byte, len(entries)*entrySize)
	if _, err := l.file.ReadAt(raw, 0); err != nil {
		return nil, err
	}
	_, err := binary.Decode(raw, binary.LittleEndian, entries)
	return entries, err
}
