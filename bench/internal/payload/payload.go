// Package payload writes and checks the benchmark's messages.
//
// A message is a run of 64-bit words. The first is its Stamp, and each of the
// others is the one before plus step. So every byte depends on the sequence
// number, and a torn, stale or shifted message fails the check.
// rig/drivers/driver.hpp does the same in C++.
package payload

import (
	"encoding/binary"
	"fmt"
)

// Block divides the size of every message.
const Block = 64

const step uint64 = 0x9E3779B97F4A7C15

// A Stamp identifies a message: last<<63 | sender<<48 | sequence number.
type Stamp uint64

// Last marks a sender's final message.
const Last Stamp = 1 << 63

// maxSenders bounds the senders' numbers. As a power of two, it spares a Ledger any bounds check.
const maxSenders = 8192

// First returns the stamp of a sender's first message. Adding 1 gives the next.
func First(sender int) Stamp { return Stamp(sender)<<48 | 1 }

// Sender returns the sender's number.
func (s Stamp) Sender() int { return int(s >> 48 % maxSenders) }

// Seq returns the sequence number, which starts at 1.
func (s Stamp) Seq() uint64 { return uint64(s) & (1<<48 - 1) }

// Mark writes the stamp alone, and leaves the rest of b untouched.
func Mark(b []byte, s Stamp) { binary.NativeEndian.PutUint64(b, uint64(s)) }

// StampOf returns the stamp that b starts with.
func StampOf(b []byte) Stamp { return Stamp(binary.NativeEndian.Uint64(b)) }

func fillWords(b []byte, s Stamp) {
	for w := uint64(s); len(b) >= 32; b, w = b[32:], w+step+step+step+step {
		binary.NativeEndian.PutUint64(b, w)
		binary.NativeEndian.PutUint64(b[8:], w+step)
		binary.NativeEndian.PutUint64(b[16:], w+step+step)
		binary.NativeEndian.PutUint64(b[24:], w+step+step+step)
	}
}

func intactWords(b []byte) bool {
	var wrong uint64
	for w := uint64(StampOf(b)); len(b) >= 32; b, w = b[32:], w+step+step+step+step {
		wrong |= (binary.NativeEndian.Uint64(b) ^ w) |
			(binary.NativeEndian.Uint64(b[8:]) ^ (w + step)) |
			(binary.NativeEndian.Uint64(b[16:]) ^ (w + step + step)) |
			(binary.NativeEndian.Uint64(b[24:]) ^ (w + step + step + step))
	}
	return wrong == 0
}

// A Ledger counts each sender's messages, and so finds any that is lost,
// repeated or out of order.
type Ledger [maxSenders]uint64

// Accept counts s, and reports whether it was the one due from its sender.
func (l *Ledger) Accept(s Stamp) bool {
	l[s.Sender()]++
	return l[s.Sender()] == s.Seq()
}

// Refusal explains why Accept has just refused s.
func (l *Ledger) Refusal(s Stamp) error {
	return fmt.Errorf("wrong delivery: message %d of sender %d came when %d was due", s.Seq(), s.Sender(), l[s.Sender()])
}

// Total returns how many messages have been counted.
func (l *Ledger) Total() (n uint64) {
	for _, count := range l {
		n += count
	}
	return n
}
