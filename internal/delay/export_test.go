package delay

import (
	"context"
	"time"
)

// A Timetable lets a test take the steps of Serve one at a time.
type Timetable = timetable

func (d *Delays) OpenTimetable() (*Timetable, error) { return d.newTimetable(context.Background()) }

func (d *Delays) SkipSerials(n uint64) { d.control.serial.Add(n) }

func (t *timetable) EnterNew() error                 { return t.enterNew() }
func (t *timetable) SendDue() (time.Duration, error) { return t.sendDue() }
func (t *timetable) Close()                          { t.close() }
