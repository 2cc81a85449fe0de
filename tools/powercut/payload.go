package main

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
)

// A payload says which message it is, and has a checksum of all that follows.
//
//	0          4      5      6        10    14
//	+----------+------+------+--------+-----+-------------
//	| checksum | flow | part | source | seq | random bytes
const payloadHeader = 14

// fill makes a payload of all of data.
func fill(data []byte, m id, part uint8) []byte {
	data[4], data[5] = byte(m.Flow), part
	binary.LittleEndian.PutUint32(data[6:], m.Source)
	binary.LittleEndian.PutUint32(data[10:], m.Seq)
	var word [8]byte
	for rest := data[payloadHeader:]; len(rest) > 0; rest = rest[copy(rest, word[:]):] {
		binary.LittleEndian.PutUint64(word[:], rand.Uint64())
	}
	binary.LittleEndian.PutUint32(data, crc32.ChecksumIEEE(data[4:]))
	return data
}

// newPayload returns one of up to most bytes.
func newPayload(m id, part uint8, most int) []byte {
	return fill(make([]byte, pickSize(most)), m, part)
}

// pickSize makes each power of two about as likely as the next.
func pickSize(most int) int {
	for range rand.IntN(12) {
		most /= 2
	}
	return payloadHeader + rand.IntN(most+1)
}

func identify(data []byte) (m id, part uint8, err error) {
	if len(data) < payloadHeader || binary.LittleEndian.Uint32(data) != crc32.ChecksumIEEE(data[4:]) {
		return m, 0, fmt.Errorf("corrupt: a message of %d bytes, which starts %x", len(data), data[:min(len(data), payloadHeader)])
	}
	return id{flow(data[4]), binary.LittleEndian.Uint32(data[6:]), binary.LittleEndian.Uint32(data[10:])}, data[5], nil
}
