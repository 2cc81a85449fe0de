//go:build !amd64

package payload

// Fill writes all of message s into b, whose length is a positive multiple of Block.
func Fill(b []byte, s Stamp) { fillWords(b, s) }

// Intact reads all of b, whose length is a positive multiple of Block, and
// reports whether it is what Fill writes.
func Intact(b []byte) bool { return intactWords(b) }
