package queue

import (
	"bytes"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/shm"
)

// To keep a message is to consume it, and then take its place as a user of its block. In between the
// block would be garbage, so the slot's keeping word names the message, and stands in for it. A kept
// block belongs to the process as a draft does, and recovery frees it in the same way.

// A Kept is the data of a message that has been consumed.
type Kept struct {
	Data  []byte
	a     *Attachment
	block alloc.Block // Zero if Data is a copy.
	owner blockOwner
}

// Keep is Ack, but the message's data lasts until Release. Data that lies in a ring is copied.
func (rc *Receiver) Keep() (*Kept, error) {
	r := rc.r
	defer r.p.updateDescriptor()
	r.LockAsOwner()
	defer r.UnlockAsOwner()
	if rc.closed {
		return nil, errs.Closed
	} else if r.holds == holdsNothing {
		return nil, errs.Invalid.New("there is no message to keep; call Next first, and do not Ack")
	} else if err := r.loadHeld(); err != nil {
		return nil, err
	}
	k := &Kept{Data: r.held.Data, a: r.a, block: r.held.block}
	if k.block.Size == 0 {
		k.Data = bytes.Clone(k.Data)
		r.ack()
	} else if err := r.keepBlock(k); err != nil {
		return nil, err
	}
	if err := r.a.confirmRunning(); err != nil { // See Ack.
		return nil, err
	}
	return k, nil
}

func (r *reader) keepBlock(k *Kept) error {
	a, size := r.a, int64(k.block.Size)
	a.keeping.Lock()
	defer a.keeping.Unlock()
	if held := a.self.loaned.Load(); held > 0 && !a.Admits(held+size, 0) {
		return errs.Full.Errorf("this process keeps or has on loan %d bytes, and the buffer pool cannot spare it %d more; "+
			"release some, or raise Buffer-Pool or Pool-Share", held, size)
	}
	a.self.loaned.Add(size)
	k.owner = a.newDraftOwner()
	a.kept[k] = struct{}{}
	a.self.keeping.Store(uint64(r.held.owner()))
	shm.CrashPoint("keep.announced")
	r.held.keeper = k.owner
	r.ack()
	r.held.keeper = 0
	shm.CrashPoint("keep.taken")
	a.self.keeping.Store(0)
	return nil
}

// beingKept reports whether some process is about to keep the block of the message with owner word t.
func (v *View) beingKept(t blockOwner) bool {
	for i := range v.slotsUsed() {
		if blockOwner(v.slots[i].keeping.Load()) == t {
			return true
		}
	}
	return false
}

// Release gives the data back. A second Release does nothing, nor does one after the attachment's Close.
func (k *Kept) Release() {
	if k.block.Size != 0 {
		k.a.keeping.Lock()
		defer k.a.keeping.Unlock()
		k.release()
	}
}

// release needs a.keeping.
func (k *Kept) release() {
	a := k.a
	if _, held := a.kept[k]; !held {
		return
	}
	delete(a.kept, k)
	a.self.freeing.Add(1)
	shm.CrashPoint("keep.releasing")
	a.letGo(k.block, k.owner)
	a.self.freeing.Add(-1)
	a.endLoan(int64(k.block.Size))
}

// releaseKept is a part of Close.
func (a *Attachment) releaseKept() {
	a.keeping.Lock()
	defer a.keeping.Unlock()
	for k := range a.kept {
		k.release()
	}
}
