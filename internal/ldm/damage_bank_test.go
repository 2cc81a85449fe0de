package ldm

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"unsafe"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/tables"
)

// specimen returns the bank as a specimen that is to be damaged only in its LTERMs'
// links, its bundles' turns, its pledges and the headers of its messages for later.
func (b bank) specimen() specimen {
	sp := specimen{image: append([]byte{}, b.mem...), dir: filepath.Dir(b.Path), use: ordeal.useBank}
	add := func(start unsafe.Pointer, size uintptr) {
		for at := int(uintptr(start) - uintptr(unsafe.Pointer(&b.mem[0]))); size > 0; at, size = at+8, size-min(size, 8) {
			sp.spots = append(sp.spots, at)
		}
	}
	for i := range b.block.LTERMs() {
		r := &b.block.LTERMs()[i]
		for range 3 { // To weigh as much as the messages.
			add(unsafe.Pointer(&r.Kind), unsafe.Offsetof(r.Partner)-unsafe.Offsetof(r.Kind))
		}
		add(unsafe.Pointer(&b.circuits[i].turn), 4)
	}
	for i := range b.lanesUsed() {
		add(unsafe.Pointer(&b.lanes[i].pledge), unsafe.Sizeof(b.lanes[i].pledge))
	}
	for _, block := range append(b.blocks(tagDelayed), b.blocks(tagMessage)...) {
		add(unsafe.Pointer(&b.mem[block.Offset]), parcelHeader)
	}
	return sp
}

// useBank commits, sends, keeps the timetable and administers.
func (o ordeal) useBank() {
	p, err := o.Open("", OpenOptions{})
	if !o.ok(err) {
		return
	}
	defer p.Close()
	list, err := o.LTERMs()
	o.ok(err)
	for _, addr := range list {
		o.ok(errOf(o.LTERM(addr)))
	}
	tx := p.Begin()
	for _, name := range bankNames {
		to := o.find(name)
		if name == "STOCK" { // It has no association.
			o.ok(unless(ErrUnavailable, p.TrySend(to, nil, SendOptions{})))
			continue
		}
		o.ok(p.TrySend(to, nil, SendOptions{}))
		o.ok(errors.Join(tx.Put(to, make([]byte, 600), When{}, SendOptions{}), tx.Put(to, nil, After(0), SendOptions{})))
		o.ok(tx.TryCommit())
		tx.Rollback()
	}
	o.ok(o.SwapBundles(o.t.Context(), o.find("BANK"), o.find("POST")))
	o.ok(o.MoveAlias(o.t.Context(), o.find("PAY"), o.find("SOLO")))
	o.ok(p.TrySend(o.find("PAY"), nil, SendOptions{}))
	if o.ok(o.BecomeMonitor()) {
		o.keepTimetable()
		o.serve()
	}
}

func unless(expected *Error, err error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}

// keepTimetable sends all that is due.
func (o ordeal) keepTimetable() {
	table, r := bank{branch{o.Attachment, o.t}}.timetable()
	defer table.tx.p.Close()
	if o.ok(table.gather()) && o.ok(table.takeAll(r)) {
		o.ok(errOf(table.sendDue()))
	}
}

func TestDamagedLTERMsAndTimetableGiveErrorsOnly(t *testing.T) {
	newBank(t).specimen().damageAtRandom(t)
}

func TestDamagedMessageForLaterEndsTheTimetable(t *testing.T) {
	for name, damage := range map[string]func(block []byte){
		"too long":  func(block []byte) { native.PutUint32(block[16:], 1<<31) },
		"to nobody": func(block []byte) { clear(block[24:parcelHeader]) },
	} {
		for _, kind := range []tag{tagDelayed, tagMessage} {
			t.Run(fmt.Sprint(name, " with tag ", uint64(kind)), func(t *testing.T) {
				b := newBank(t)
				damage(b.body(b.blocks(kind)[0]))
				ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
				defer cancel()
				if err := b.ServeDelayed(ctx); !errors.Is(err, ErrDamaged) {
					t.Errorf("ServeDelayed = %v, want ErrDamaged", err)
				}
			})
		}
	}
}

func TestOutputByBrokenLinkIsRefused(t *testing.T) {
	for name, damage := range map[string]func(b bank, alias, master *tables.LTERM){
		"no primary":                   func(_ bank, alias, _ *tables.LTERM) { alias.Primary = 0 },
		"a primary that is no LTERM":   func(_ bank, alias, _ *tables.LTERM) { alias.Primary = 1 },
		"a primary beyond the table":   func(_ bank, alias, _ *tables.LTERM) { alias.Primary = 60000 },
		"an alias that is its primary": func(b bank, alias, _ *tables.LTERM) { alias.Primary = b.at("PAY").ZLU() },
		"slaves beyond the table":      func(_ bank, _, master *tables.LTERM) { master.FirstSlave = 60000 },
		"slaves that are no LTERMs":    func(_ bank, _, master *tables.LTERM) { master.FirstSlave = 0 },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBank(t)
			damage(b, b.record("PAY"), b.record("BANK"))
			tx := mustOpen(t, b.Attachment, "", OpenOptions{}).Begin()
			must(t, tx.Put(b.at("PAY"), nil, When{}, SendOptions{}))
			if err := tx.TryCommit(); !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrUnavailable) {
				t.Errorf("TryCommit = %v, want ErrDamaged or ErrUnavailable", err)
			}
		})
	}
}
