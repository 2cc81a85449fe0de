// Package tables lays out the configuration tables of a zcom system and reads
// and writes the image file that holds them.
//
// A [Block] is the start of a segment, and nearly all of an image file:
//
//	header | nodes | ZLUs | LTTs | PTTs | IFTs | settings | ports |
//	ANT | RCAT | WGTA | RVT | programs | LTERMs | endpoints
//
// Each table starts on a 64-byte boundary. In a segment the response records,
// queue headers and buffer pool follow; this package knows nothing of them.
//
// Records are in native byte order, and each pointer in them is an offset from
// byte 0 of the block, with 0 for none. Fields in capitals bear the names that
// HP's ZCOM gave them. No field is atomic: a process that shares a block must
// synchronise its own access.
package tables
