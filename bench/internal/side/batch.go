package side

// A Copied stream is measured against the bare ring, at a few nanoseconds a message, where
// a call through link would show. So each way has its own loop over a batch of messages, as
// a user would write it, and only what happens between batches is shared.
//
// A message's first word is its sequence number. Its second is 0, except in the final batch.

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
)

// A sendBatch sends stride messages from the private buffer in, numbered from first.
type sendBatch func(in []byte, first uint64) error

// A receiveBatch copies stride messages to the private buffer out, or to one of the way's
// own, and checks that they are numbered from first. It returns the last copy.
type receiveBatch func(out []byte, first uint64) ([]byte, error)

func number(b []byte, seq uint64) { binary.NativeEndian.PutUint64(b, seq) }
func numberOf(b []byte) uint64    { return binary.NativeEndian.Uint64(b) }

func markFinal(b []byte)    { b[8] = 1 }
func isFinal(b []byte) bool { return b[8] != 0 }

func outOfTurn(b []byte, due uint64) error {
	return fmt.Errorf("wrong delivery: message %d came when %d was due", numberOf(b), due)
}

// The bounds of a Mixed stream's lengths.
const (
	shortestMixed = 16
	LongestMixed  = 112
)

// mixedLengths is the cycle of a Mixed stream's lengths, the same in every run.
var mixedLengths [4096]uint8

func init() {
	random := rand.NewPCG(1, 1)
	for i := range mixedLengths {
		mixedLengths[i] = uint8(shortestMixed + random.Uint64()%(LongestMixed-shortestMixed+1))
	}
}

func mixedLength(seq uint64) int { return int(mixedLengths[seq%uint64(len(mixedLengths))]) }

// sendBatches sends until the window closes, and then the final batch.
func sendBatches(spec Spec, send sendBatch, w *window) (Result, error) {
	in, sent := newCodec(spec).buffer, uint64(0)
	for w.begin(0); !w.closed; w.pass(Now(), sent) {
		if err := send(in, sent+1); err != nil {
			return Result{}, err
		}
		sent += stride
	}
	markFinal(in)
	return w.result((sent+stride)*uint64(max(spec.Subscribers, 1)), 0), send(in, sent+1)
}

// receiveBatches reads up to the final batch, and counts what came in the window.
func receiveBatches(spec Spec, receive receiveBatch, w *window) (Result, error) {
	out := newCodec(spec).buffer
	w.begin(0)
	for received := uint64(stride); ; received += stride {
		last, err := receive(out, received-stride+1)
		if err != nil {
			return Result{}, err
		}
		length := spec.Size
		if spec.Mixed {
			length = mixedLength(received)
		}
		if len(last) != length {
			return Result{}, errDamaged
		}
		if isFinal(last) {
			return w.result(0, received), nil
		}
		w.pass(Now(), received)
	}
}
