// Package tpf has the message formats of IBM's TPF, for applications that the log
// processor serves: AM0SG blocks, their older form MI0MI, and the routing control
// parameter list. Integers in them are big-endian. docs/origins/tpf.md has an example.
package tpf
