// Package ldm stands where HP's Logical Device Manager did. It puts the queue core and the
// features together (wiring.go), and routes between them (router.go): it decides which of them
// an address, a name or a subscription belongs to, and asks another node when that is the answer.
//
// To add a feature, write its package, and add it to assembly and wire.
package ldm
