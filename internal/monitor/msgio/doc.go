// Package msgio moves messages between a system's queues and files or pipes.
//
// A [Sender], [Call] and a [Player] put messages into the system. A [Reader], [Peek] and a
// [Recorder] take or copy them out. Package format encodes the messages in a stream, and
// package recording in a recording.
package msgio
