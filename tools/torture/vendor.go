package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/zcomrt/zcom"
)

const (
	longestTTL = 14        // Bits of microseconds, for a message that may expire.
	safeTTL    = time.Hour // No round lasts so long.
	mostKeyed  = 4         // Messages for later that a vendor commits before it tries to withdraw them.
)

// A vendor is a sender of labelled messages (label.go), to several places.
type vendor struct{ *sender }

// vend is one session. It sends with the Program first, as every sender does.
func (v *vendor) vend() error {
	if err := v.renewTopic(); err != nil {
		return err
	}
	err := v.bursts(6, func() error {
		if v.oneIn(30) {
			return v.putOffAndWithdraw()
		}
		return v.offer(v.anywhere())
	})
	for n := v.random.IntN(3); n > 0 && err == nil; n-- {
		err = v.supply(v.anywhere())
	}
	return err
}

func (v *vendor) anywhere() queue {
	return []queue{quotes, quotes, fleeting, jobs, perishable, perishable}[v.random.IntN(6)]
}

// renewTopic finds the vendor's own topic, and often makes it anew, under the patterns that match it.
func (v *vendor) renewTopic() error {
	name := fmt.Sprintf("md.v%d.bid", uint8(v.actor))
	return v.inTurn(func() error {
		if v.oneIn(2) {
			return nil
		}
		return v.system.DeleteTopic(name)
	}, func() (err error) {
		v.addrs[fleeting], err = v.system.Topic(name)
		return err
	}, func() error { return v.system.SetRetain(v.addrs[fleeting], v.random.IntN(3)) })
}

func (v *vendor) anyTTL(to queue) time.Duration {
	switch n := v.random.IntN(8); {
	case to != perishable || n == 0:
		return 0
	case n == 1:
		return safeTTL
	}
	return time.Duration(v.some(longestTTL)) * time.Microsecond
}

// aim is begin, for a vendor.
func (v *vendor) aim(to queue, size int, ttl time.Duration) uint32 {
	id := v.begin(began, size)
	v.note(aimed, id, int(to))
	if ttl != 0 && ttl != safeTTL && !bare(size) {
		v.note(mortal, id, 0)
	}
	return id
}

// offer sends one message with the Program.
func (v *vendor) offer(to queue) error {
	size, ttl := terminalSize(v.random), v.anyTTL(to)
	id := v.aim(to, size, ttl)
	data, opts := v.payload(id, size), v.noise.labelled(id, size, ttl)
	if v.oneIn(5) {
		return v.try(id, func() error { return v.program.TrySend(v.addrs[to], data, opts...) })
	}
	return v.must(accepted, id, func() error { return v.program.Send(context.Background(), v.addrs[to], data, opts...) })
}

// supply sends with a Sender, whose messages all have one label.
func (v *vendor) supply(to queue) error {
	ttl := v.anyTTL(to)
	return v.withSender(v.addrs[to], func(out *zcom.Sender) error {
		return v.bursts(7, func() error {
			size := terminalSize(v.random) | 1 // So it is not bare.
			return v.sendOrLend(out, v.aim(to, size, ttl), size)
		})
	}, newLabel(0, ttl).options(&v.noise)...)
}

func keyOf(id uint32) string { return strconv.FormatUint(uint64(id), 10) }

// putOffAndWithdraw commits a few messages for later, and tries to withdraw each at about the time that it is due.
func (v *vendor) putOffAndWithdraw() error {
	tx := v.program.Begin()
	ids := make([]uint32, 1+v.random.IntN(mostKeyed))
	for i := range ids {
		size, delay := terminalSize(v.random), time.Duration(v.some(longestDelay))*time.Microsecond
		id := v.aim(sink, size, 0)
		v.note(putOff, id, 0)
		v.diary.enter(id, delay)
		if err := tx.PutAfter(delay, v.addrs[sink], v.payload(id, size), append(v.noise.labelled(id, size, 0), zcom.Key(keyOf(id)))...); err != nil {
			return err
		}
		if err := v.must(accepted, id, func() error { return tx.Commit(context.Background()) }); err != nil {
			return err
		}
		ids[i] = id
	}
	if v.oneIn(4) {
		v.nap(time.Millisecond)
	}
	for _, id := range ids {
		if err := v.withdraw(tx, id); err != nil {
			return err
		}
	}
	return nil
}

// withdraw sends what it withdraws to sink in the same transaction. So the message comes there once, whichever happens.
func (v *vendor) withdraw(tx *zcom.Tx, id uint32) error {
	var data []byte
	err := v.insist(func() (err error) {
		data, err = tx.Withdraw(v.addrs[sink], keyOf(id))
		return err
	})
	if errors.Is(err, zcom.ErrNotFound) && v.diary.until(id) <= 0 {
		return nil
	} else if err != nil {
		return fmt.Errorf("withdraw message %d, which is due in %v: %w", id, v.diary.until(id), err)
	}
	if v.oneIn(5) {
		return v.call(func() error { tx.Rollback(); return nil })
	}
	if err := tx.Put(v.addrs[sink], data, v.noise.labelled(id, len(data), 0)...); err != nil {
		return err
	}
	if err = v.call(func() error { return tx.Commit(context.Background()) }); err == nil {
		v.withdrawals.Add(1)
	}
	return err
}
