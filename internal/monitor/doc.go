// Package monitor does the work of the zmon command: it starts, serves, stops,
// describes and reconfigures a system, and moves messages between queues and text streams.
//
// The monitor is an ordinary attached process. Traffic between programs does not
// pass through it, and goes on if it is killed. A Monitor writes to a log, and what
// runs for the length of one command makes Remarks.
package monitor

import (
	"errors"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// Remark tells the user one line that is neither data nor an error.
type Remark func(text string)

// command spells out a zmon command for the system at, for use in a remedy.
func command(at ldm.Location, args string) string {
	if at.System != "default" {
		args += " --system " + at.System
	}
	return `"zmon ` + args + `"`
}

// withCore joins sys a second time, for what package zcom does not offer.
func withCore(sys *zcom.System, join func(ldm.Location) (*ldm.Attachment, error), work func(*ldm.Attachment) error) error {
	at, err := ldm.Locate(sys.Name())
	if err != nil {
		return err
	}
	core, err := join(at)
	if err != nil {
		return err
	}
	return errors.Join(work(core), core.Close())
}
