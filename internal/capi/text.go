package capi

import (
	"cmp"

	"github.com/zcomrt/zcom/internal/msg"
)

// No text here is over 31 bytes, which is HP's limit for zcomstatus.

var errorTexts = map[int32]string{
	0: "No error", -1: "Node traffic is at its mark", -2: "The system is not running", -6: "No such node",
	-7: "ZLU number out of range", -8: "Stale address", -9: "Bad mode or request code", -10: "No such interface",
	-11: "The name is taken", -21: "No room in the buffer pool", -22: "Bad port action", -23: "The node did not reply in time",
	-24: "The queue is empty", -27: "The port is full", -28: "Somebody else is in the way", -29: "No primary ZLU",
	-41: "Reconfiguration is off", -51: "A queue or table is full", -54: "The terminal is not multiplexed",
	-61: "The node is down", -63: "Bad storage size", -74: "Not available", -75: "No terminal matches",
	-106: "That needs one of HP's cards", -107: "Cannot wait on a kernel ZLU", -108: "No buffer for a remote request",
	-109: "Already a receiver",
	-200: "Not found", -201: "The message is too large", -203: "Invalid argument", -204: "The segment is damaged",
	-205: "Incompatible release", -206: "The message expired", -207: "It became a dead letter",
	-208: "Queued, but maybe not on disk",
	-220: "zinit has not succeeded", -221: "Called between fork and exec",
	-222: "Interrupted by a signal", -223: "Fault in the library",
}

var lineTexts = []string{
	"Success", "Terminal disabled", "Transmit clock stopped", "Peer busy for too long", "Retries used up",
	"Garbled reply", "Terminal timed out", "Carrier lost", "Transmit underrun", "Reply wrong for this state",
	"Request not supported", "Message too long", "Message too short", "Polling stopped", "Bad checksum",
	"Parity or framing error", "Wrong address", "Wrong subaddress", "Receive overrun", "Out of receive buffers",
	"Terminal down", "No circuit set up", "Connection ended", "Link reset", "Unknown control write",
	"Control write at the wrong time", "No resources for control write", "Logical terminal disabled", "Logical terminal down", "Break received",
	"Port test finished", "Out of transmit buffers", "Too few buffers for the message", "No such terminal", "Port was never configured",
	"Already enabled", "Already disabled", "Statistics",
}

var portTexts = []string{
	"Success", "Port out of range", "Bad parameter", "A terminal is still enabled", "Bad baud rate",
	"Bad clock source", "Bad port mode", "Port failed its self-test", "No break routine", "Unsuitable clock multiplier",
	"No DPLL at this rate", "Too fast for an async line", "Subchannel needs a buffer", "Subchannel is still enabled", "Timeslot not allowed",
}

// ErrorText is zcomerror.
func ErrorText(code int32) string { return cmp.Or(errorTexts[code], "Unknown error") }

// StatusText is zcomstatus.
func StatusText(request, status int32) string {
	texts := lineTexts
	switch {
	case status < 0:
		return ErrorText(status)
	case request == requestPort:
		texts = portTexts
	case request == requestStatus && status == 0:
		return "Terminal up"
	case request == requestStatus && status == msg.StatusIsDown:
		return "Terminal down"
	case request == requestStatus:
		status &^= msg.StatusIsDown
	}
	if int(status) >= len(texts) {
		return "Unknown status"
	}
	return texts[status]
}
