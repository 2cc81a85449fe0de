package ldm

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
)

// Output that cannot be written at once waits in a parcel: a pool block whose tag
// names its circuit and its serial number. Those blocks alone are the terminals'
// queues, so there are no links to tear, and a new monitor reads them off the pool.
//
//	0        8      16       20       24         72
//	+--------+------+--------+--------+----------+------+
//	| source | from | length | serial | envelope | data |
//	+--------+------+--------+--------+----------+------+
//
// source is the tag of the message that it was copied from, until that has been consumed.
// serial is the high half of the serial number; the tag has the low half.
const parcelHeader = 24 + envelopeSize

// A Parcel is a handle on waiting output.
type Parcel struct {
	offset uint32
	tag    tag
	serial uint64
}

// compare puts the older of two parcels first.
func (p Parcel) compare(q Parcel) int { return cmp.Compare(p.serial, q.serial) }

// parcelIn returns a handle on block, which has the tag t of a parcel or of a message for later.
func (v *view) parcelIn(block alloc.Block, t tag) Parcel {
	p := Parcel{block.Offset, t, t.delayedSerial()}
	if t.kind() == tagParcel {
		p.serial = uint64(native.Uint32(v.mem[block.Offset+20:]))<<32 | uint64(t.count())
	}
	return p
}

// openParcel fills e with the output in p.
func (a *Attachment) openParcel(p Parcel, e *entry) error {
	err := a.openBlock(p, e)
	if err == nil && (e.Type != typeTransmit || int(e.circuit) != p.tag.lane()) {
		return errors.New("it does not hold that terminal's output")
	}
	return err
}

// openBlock fills e from any block that is laid out like a parcel.
func (a *Attachment) openBlock(p Parcel, e *entry) error {
	block, _ := a.pool.Find(p.offset)
	if block.Offset != p.offset || block.Size == 0 {
		return errors.New("no buffer starts there")
	}
	b := a.mem[p.offset:][:block.Size]
	length := int(native.Uint32(b[16:]))
	*e = entry{place: newPlace(inParcel, int(p.offset)), before: uint64(p.tag)}
	if e.decode(b[24:]); length > len(b)-parcelHeader {
		return errors.New("its length is more than it holds")
	}
	e.From, e.Data = Addr(native.Uint64(b[8:])), b[parcelHeader:][:length:length]
	return nil
}

// Park moves the output in hand to a parcel, for the given session. It fails
// with ErrFull if the pool has no room, and the output stays in hand.
func (x *Exchange) Park(session uint32) (Parcel, error) {
	a, e := x.a, &x.r.held
	block, draft, err := a.draft(parcelHeader+len(e.Data), &x.rover)
	if err != nil {
		a.relieve(err)
		return Parcel{}, err
	}
	b, envelope := a.mem[block.Offset:][:block.Size], e.Envelope
	envelope.Session = session
	native.PutUint64(b, uint64(e.tag()))
	native.PutUint64(b[8:], uint64(e.From))
	native.PutUint32(b[16:], uint32(len(e.Data)))
	x.parcels++
	native.PutUint32(b[20:], uint32(x.parcels>>32))
	envelope.encode(b[24:])
	copy(b[parcelHeader:], e.Data)
	p := Parcel{block.Offset, newTag(tagParcel, int(e.circuit), uint32(x.parcels)), x.parcels}
	a.pool.Transfer(p.offset, uint64(draft), uint64(p.tag)) // The commit.
	shm.CrashPoint("parcel.made")
	x.noteParcel(e, 1)
	x.release(func() { a.finish(e) })
	shm.CrashPoint("parcel.consumed")
	native.PutUint64(b, 0)
	return p, nil
}

// Output returns what p holds. Its Data lasts until Settle.
func (x *Exchange) Output(p Parcel) Output {
	var e entry
	if x.a.openParcel(p, &e) != nil { // It has been damaged since it was vetted.
		e = entry{}
		e.circuit = uint16(p.tag.lane())
	}
	return x.describe(&e)
}

// Settle completes the output in p.
func (x *Exchange) Settle(p Parcel, status int16) {
	var e entry
	if x.a.openParcel(p, &e) != nil {
		return // It stays for the audit to find.
	}
	x.noteParcel(&e, -1)
	x.complete(&e, status, func() { x.a.consume(&e, status) })
}

// gather finds the parcels that earlier monitors left, oldest first.
func (x *Exchange) gather() (parcels []Parcel, err error) {
	a := x.a
	for block, owner := range a.pool.Held() {
		if a.fateOf(block, tag(owner)) != fateParcel {
			continue
		}
		p := a.parcelIn(block, tag(owner))
		var e entry
		if err := a.openParcel(p, &e); err != nil {
			return nil, damaged(fmt.Errorf("the output waiting at offset %d: %w", p.offset, err))
		}
		if !x.copied(block) {
			parcels = append(parcels, p)
			x.noteParcel(&e, 1)
		}
		shm.CrashPoint("parcel.gathered")
	}
	if len(parcels) > 0 {
		slices.SortFunc(parcels, Parcel.compare)
		x.parcels = parcels[len(parcels)-1].serial
	}
	return parcels, nil
}

// copied frees a parcel whose source is still in its lane, and reports whether it did.
func (x *Exchange) copied(block alloc.Block) bool {
	a := x.a
	if a.stillInLane(block) {
		return a.pool.Free(block.Offset, a.pool.Owner(block.Offset))
	}
	native.PutUint64(a.mem[block.Offset:], 0)
	return false
}

func (v *view) stillInLane(parcel alloc.Block) bool {
	source := tag(native.Uint64(v.mem[parcel.Offset:]))
	return source != 0 && source.lane() < len(v.lanes) && v.lanes[source.lane()].cursorAt().Count() == source.count()
}

// outOfLanes counts the parcels and the items in holding queues, and the timetable's messages.
func (a *Attachment) outOfLanes() (inTerminals, delayed int) {
	for _, owner := range a.pool.Held() {
		switch tag(owner).kind() {
		case tagParcel:
			inTerminals++
		case tagDelayed:
			delayed++
		}
	}
	for i := 0; a.control.kept != 0 && a.block.LTT(i) != nil; i++ {
		if inTerminals += holds(a.block.LTT(i)); i < len(a.rcbs) {
			inTerminals += int(a.rcbs[i].unsolicited.QNMSG)
		}
	}
	return inTerminals, delayed
}
