package rig

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/shm"
)

// Payload returns size bytes that differ from those of any nearby n.
func Payload(n, size int) []byte {
	word := binary.LittleEndian.AppendUint64(nil, uint64(n))
	return bytes.Repeat(append(word, 0xa5), size/9+1)[:size]
}

// Numbered returns message n of a stream, whose sizes lie on both sides of the
// one at which messages leave the ring for the pool.
func Numbered(n int) []byte {
	sizes := [...]int{8, 64, 21, 512, 513, 64, 5000, 200, 8, 20000, 64}
	return Payload(n, sizes[n%len(sizes)])
}

// CheckNumbered says how data differs from message n of a stream.
func CheckNumbered(data []byte, n int) error {
	if want := Numbered(n); !bytes.Equal(data, want) {
		return fmt.Errorf("message %d has %d bytes, % .12x; want %d bytes, % .12x", n, len(data), data, len(want), want)
	}
	return nil
}

// BurstSize is the size of Burst's messages, which travel in a ring.
const BurstSize = 256

// Burst sends Payload(n, BurstSize) for each n below count.
func Burst(ctx context.Context, p *zcom.Program, to zcom.Addr, count int) (err error) {
	for n := 0; n < count && err == nil; n++ {
		err = p.Send(ctx, to, Payload(n, BurstSize))
	}
	return err
}

// Stream has the puppet send numbered messages to a queue until it is told to
// halt. The count is of its sends that have returned nil. It is in a file of
// its own, so it is exact whenever the puppet is killed.
func (w *World) Stream(p *Puppet, to string) *atomic.Uint64 {
	w.t.Helper()
	path := Place(w.t).Path
	OK(w.t, shm.Create(path, 8, shm.Private, func([]byte) error { return nil }))
	ledger, err := shm.Open(path, false)
	OK(w.t, err)
	w.t.Cleanup(func() { OK(w.t, ledger.Close()) })
	p.Do("stream", to, path)
	return shm.Word(ledger.Bytes())
}

// ReadStream reads messages from up to, but not including, to.
func (w *World) ReadStream(p *zcom.Program, from, to int) {
	w.t.Helper()
	for n := from; n < to; n++ {
		m, err := p.Read(w.Ctx)
		OK(w.t, err)
		OK(w.t, CheckNumbered(m.Data, n))
	}
}

// DrainStream reads on from message n until the queue is empty, and returns
// the number that would come next.
func (w *World) DrainStream(p *zcom.Program, n int) int {
	w.t.Helper()
	for ; ; n++ {
		m, err := p.TryRead()
		if errors.Is(err, zcom.ErrEmpty) {
			return n
		}
		OK(w.t, err)
		OK(w.t, CheckNumbered(m.Data, n))
	}
}
