// Package monitor does the work of the zmon command: it starts, serves, stops
// and describes a system, and moves messages between queues and text streams.
//
// The monitor is an ordinary attached process. Traffic between programs does not
// pass through it, and goes on if it is killed.
package monitor

import "github.com/zcomrt/zcom/internal/ldm"

// Remark tells the user one line that is neither data nor an error.
type Remark func(text string)

// command spells out a zmon command for the system at, for use in a remedy.
func command(at ldm.Location, args string) string {
	if at.System != "default" {
		args += " --system " + at.System
	}
	return `"zmon ` + args + `"`
}
