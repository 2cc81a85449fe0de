package znode

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// A frame is what one daemon sends another. It is little-endian, and starts
//
//	0         1      2      3       4      6    8             16      24
//	+---------+------+------+-------+------+----+-------------+-------+
//	| version | kind | link | flags | from | to | incarnation | knows |
//	+---------+------+------+-------+------+----+-------------+-------+
//
// The rest depends on the frame's kind. A later release may append fields to any kind but data.
//
//	ping, pong  nonce 8, run 8, maxMessage 4, and after the first release, abilities 4
//	data        lane 2, try 4, serial 8, first 4, total 4, offset 4, address 8, then a piece of the payload
//	receipt     lane 2, try 4, serial 8, next 4, have 4, refused 8
type frame struct {
	kind, link, flags uint8  // A pong or a receipt has the link of the frame that it answers.
	from, to          uint16 // Nodes.
	incarnation       uint64 // Of the sender's system; it changes at each cold start.
	knows             uint64 // The recipient's incarnation, as far as the sender knows.

	nonce      uint64 // A pong repeats its ping's nonce.
	run        uint64
	maxMessage uint32
	abilities  uint32 // What the sender can read. Unknown bits are ignored.

	lane    uint16
	try     uint32 // Numbers the data frames. A receipt repeats the try of its lane's latest one.
	serial  uint64
	first   uint32 // The number of the batch's first message.
	total   uint32 // The length of the batch's payload.
	offset  uint32 // Of the piece in the payload. An empty piece only asks for a receipt.
	address msg.Addr
	piece   []byte

	next    uint32 // The first message that is not yet dealt with.
	have    uint32 // Bytes of the payload that have arrived, if not all.
	refused uint64 // The total of the recipient's messages that were undeliverable.
}

const wireVersion = 1

const (
	kindPing = 1 + iota
	kindPong
	kindData
	kindReceipt
)

// readsExtensions is the ability to read messages that have headers, times or failures.
const readsExtensions = 1

// The flags of a receipt.
const (
	flagStalled = 1 << iota // The whole batch has arrived, and waits for room. Another receipt will follow.
	flagStale               // The batch's destination address is no longer in use.
)

const (
	headerSize     = 24
	dataHeaderSize = headerSize + 34 // Without the piece.
	maxLinks       = len(tables.Node{}.Links)
)

var bodySizes = [...]int{kindPing: 20, kindPong: 20, kindData: dataHeaderSize - headerSize, kindReceipt: 30}

var little = binary.LittleEndian

func (f *frame) appendTo(b []byte) []byte {
	b = little.AppendUint16(little.AppendUint16(append(b, wireVersion, f.kind, f.link, f.flags), f.from), f.to)
	b = little.AppendUint64(little.AppendUint64(b, f.incarnation), f.knows)
	if f.kind == kindPing || f.kind == kindPong {
		b = little.AppendUint64(little.AppendUint64(b, f.nonce), f.run)
		return little.AppendUint32(little.AppendUint32(b, f.maxMessage), f.abilities)
	}
	b = little.AppendUint64(little.AppendUint32(little.AppendUint16(b, f.lane), f.try), f.serial)
	if f.kind == kindReceipt {
		return little.AppendUint64(little.AppendUint32(little.AppendUint32(b, f.next), f.have), f.refused)
	}
	b = little.AppendUint32(little.AppendUint32(little.AppendUint32(b, f.first), f.total), f.offset)
	return append(little.AppendUint64(b, uint64(f.address)), f.piece...)
}

var errCutShort = errors.New("it is cut short")

// decode parses a frame. It sets the from field even on most errors, so that the caller can name the node.
func decode(b []byte) (f frame, err error) {
	if len(b) < headerSize {
		return f, errCutShort
	}
	f = frame{
		kind: b[1], link: b[2], flags: b[3], from: little.Uint16(b[4:]), to: little.Uint16(b[6:]),
		incarnation: little.Uint64(b[8:]), knows: little.Uint64(b[16:]),
	}
	body := b[headerSize:]
	switch {
	case b[0] != wireVersion:
		return f, fmt.Errorf("its format is version %d, and ours is %d", b[0], wireVersion)
	case f.kind < kindPing || f.kind > kindReceipt:
		return f, fmt.Errorf("its kind is %d", f.kind)
	case len(body) < bodySizes[f.kind]:
		return f, errCutShort
	case int(f.link) >= maxLinks || f.incarnation == 0:
		return f, errors.New("its link or incarnation is impossible")
	case f.kind == kindPing || f.kind == kindPong:
		f.nonce, f.run, f.maxMessage = little.Uint64(body), little.Uint64(body[8:]), little.Uint32(body[16:])
		if appended := body[bodySizes[f.kind]:]; len(appended) >= 4 {
			f.abilities = little.Uint32(appended)
		}
		return f, nil
	}
	f.lane, f.try, f.serial = little.Uint16(body), little.Uint32(body[2:]), little.Uint64(body[6:])
	if f.kind == kindReceipt {
		f.next, f.have, f.refused = little.Uint32(body[14:]), little.Uint32(body[18:]), little.Uint64(body[22:])
		return f, nil
	}
	f.first, f.total, f.offset = little.Uint32(body[14:]), little.Uint32(body[18:]), little.Uint32(body[22:])
	f.address, f.piece = msg.Addr(little.Uint64(body[26:])), b[dataHeaderSize:]
	if f.total == 0 || uint64(f.offset)+uint64(len(f.piece)) > uint64(f.total) {
		return f, errors.New("its piece is not within its freight")
	}
	return f, nil
}
