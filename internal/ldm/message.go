package ldm

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
)

// HP's message types.
const (
	TypeInput      = 1
	TypeData       = 2
	TypeTimer      = 3
	TypeOutput     = 4
	TypeEvent      = 5
	TypeCompletion = 6
	TypeResponse   = 7

	// These are ours.
	TypeStatus   = 16
	typeTransmit = 17 // Output on its way to the exchange.
)

// The bits of HP's send modes.
const (
	modeOnFailure = 1 << iota
	modeAlways
	modeWithData
	ModeWait
)

// An Envelope is what a message carries besides its sender and data. Most carry
// the zero Envelope, which takes no room.
type Envelope struct {
	Type    uint8 // 0 stands for TypeData.
	Mode    uint8
	Status  int16
	Tags    [2]uint16
	call    uint64 // Matches a reply to its call. In input and status, a loginStamp.
	replyTo Addr   // The caller's reply queue.

	To       Addr   // The topic or terminal that it was sent to.
	Origin   Addr   // The sender of output that a multiplexer has relayed.
	Session  uint32 // The connection that input came by, or that output is meant for; 0 for any.
	Request  Request
	Priority Priority
	circuit  uint16 // That output is counted in,
	life     uint8  // and the low byte of that PTT's Life. On HRDATAQ these are the letter's hops and direct.
}

// A Message is what a reader gets.
type Message struct {
	Envelope
	From        Addr
	Data        []byte
	Redelivered bool
}

// A record's word is the sender's Addr. Its body is an envelope, if flagged,
// and then either the data or, if flagged, a reference to a pool block.
//
//	0      1      2        4      8      16        24   32       40        44        46     47
//	+------+------+--------+------+------+---------+----+--------+---------+---------+------+----------+
//	| type | mode | status | tags | call | replyTo | to | origin | session | circuit | life | request, |  envelope
//	+------+------+--------+------+------+---------+----+--------+---------+---------+------+ priority |
//	|        offset        |length|                                                         +----------+
//	+----------------------+------+  reference
const (
	flagEnvelope = 1 << iota
	flagBlock
	flagShared // The block starts with its readers; see shared.go.

	envelopeSize  = 48
	referenceSize = 8
)

var native = binary.NativeEndian

func (e *Envelope) encode(b []byte) {
	b[0], b[1] = e.Type, e.Mode
	native.PutUint16(b[2:], uint16(e.Status))
	native.PutUint16(b[4:], e.Tags[0])
	native.PutUint16(b[6:], e.Tags[1])
	native.PutUint64(b[8:], e.call)
	native.PutUint64(b[16:], uint64(e.replyTo))
	native.PutUint64(b[24:], uint64(e.To))
	native.PutUint64(b[32:], uint64(e.Origin))
	native.PutUint32(b[40:], e.Session)
	native.PutUint16(b[44:], e.circuit)
	b[46], b[47] = e.life, uint8(e.Request)<<2|uint8(e.Priority)
}

func (e *Envelope) decode(b []byte) {
	e.Type, e.Mode, e.Status = b[0], b[1], int16(native.Uint16(b[2:]))
	e.Tags = [2]uint16{native.Uint16(b[4:]), native.Uint16(b[6:])}
	e.call, e.replyTo = native.Uint64(b[8:]), Addr(native.Uint64(b[16:]))
	e.To, e.Origin, e.Session = Addr(native.Uint64(b[24:])), Addr(native.Uint64(b[32:])), native.Uint32(b[40:])
	e.circuit, e.life, e.Request, e.Priority = native.Uint16(b[44:]), b[46], Request(b[47]>>2), min(Priority(b[47]&3), priorities-1)
}

// An entry is a queued message as found in the segment, with what it takes to
// consume it: one store, of after over before, to its place's word.
type entry struct {
	Message
	record        ring.Record
	place         place
	before, after uint64
	lane          int // The lane that it came by,
	count         uint32
	state         laneState   // and that lane's state, while it is there.
	stray         trayOwner   // The owner word of the stray tray that it is in.
	block         alloc.Block // Its data, if that is not in the record.
}

func (e *entry) tag() tag { return newTag(tagMessage, e.lane, e.count) }

func (e *entry) shared() bool { return e.record.Mark.Flags()&flagShared != 0 }

// unpack fills in e's Message, but for Redelivered, from its record.
func (a *Attachment) unpack(e *entry) error {
	body, flags := e.record.Body, e.record.Mark.Flags()
	e.From, e.Envelope, e.block = Addr(e.record.Word), Envelope{}, alloc.Block{}
	if flags&flagEnvelope != 0 && len(body) >= envelopeSize {
		e.decode(body)
		body, flags = body[envelopeSize:], flags&^flagEnvelope
	}
	switch {
	case flags == 0 && len(body) <= a.layout.inline:
		e.Data = body
		return nil
	case flags&^flagShared != flagBlock || len(body) != referenceSize:
		return errors.New("its flags and length do not agree")
	}
	offset, length := uint64(native.Uint32(body)), uint64(native.Uint32(body[4:]))
	block, _ := a.pool.Find(uint32(offset))
	if uint64(block.Offset) != offset || length > uint64(block.Size) || block.Size == 0 {
		return fmt.Errorf("no buffer of %d bytes starts at %d", length, offset)
	}
	e.Data, e.block = a.mem[offset:offset+length:offset+length], block
	if e.shared() {
		start := rosterSize(len(a.roster(block)))
		if start > len(e.Data) {
			return fmt.Errorf("the buffer at %d has more readers than bytes", offset)
		}
		e.Data = e.Data[start:]
	}
	return nil
}

// SendOptions are a sender's choices for a message.
type SendOptions struct {
	Mode     uint8
	Tags     [2]uint16
	Priority Priority
	Direct   bool    // Past any outbound multiplexer.
	request  Request // 0 stands for Write.
	From     Addr    // 0 for the sending Program.
	session  uint32
}

// A letter is a message about to be sent, less its data.
type letter struct {
	Envelope
	from     Addr
	size     int
	moved    alloc.Block // A block that has the data already.
	shared   bool        // Its block is other messages' too.
	terminal terminalOptions
	exempt   bool  // From the queue's limit and share.
	delayed  bool  // It is for the timetable, which takes only blocks and has a share of its own.
	lent     bool  // Its data is written in place, later.
	onward   bool  // It was accepted earlier, so may go to a node that is down or busy.
	hops     uint8 // Nodes that it has been through.
	patient  bool  // The sender would rather spin a moment than take more memory.
}

func (p *Program) letter(size int, opts SendOptions) (letter, error) {
	l := letter{Envelope: Envelope{Mode: opts.Mode, Tags: opts.Tags}, from: p.addr, size: size}
	l.terminal = terminalOptions{session: opts.session, priority: opts.Priority, request: opts.request, direct: opts.Direct}
	if opts.From != 0 {
		l.from = opts.From
	}
	if !validMode(opts.Mode) {
		return l, errMode(fmt.Errorf("%d is not a send mode; use 0, 1, 2, 5, 7 or 8", opts.Mode))
	}
	return l, p.a.checkSize(size)
}

func validMode(mode uint8) bool {
	switch mode {
	case 0, modeOnFailure, modeAlways, modeOnFailure | modeWithData, modeOnFailure | modeAlways | modeWithData, ModeWait:
		return true
	}
	return false
}

func errMode(err error) error { return ErrInvalid.because(err).coded(codeMode) }

func (a *Attachment) checkSize(n int) error {
	switch {
	case n < 0:
		return ErrInvalid.because(fmt.Errorf("a message cannot have %d bytes", n))
	case n > a.maxMessage:
		return ErrTooLarge.because(fmt.Errorf("a message of %d bytes is over this system's Max-Message, %d; "+
			"split it, or raise Max-Message and Buffer-Pool in the answer file", n, a.maxMessage))
	}
	return nil
}
