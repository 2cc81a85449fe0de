package delay

import (
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Timetable lets a test take the steps of Serve one at a time.
type Timetable = timetable

func (d *Delays) OpenTimetable(orderedBy func(msg.Addr) msg.Addr) (*Timetable, error) {
	p, err := d.core.OpenSystem(queue.DelayQueue)
	if err != nil {
		return nil, err
	}
	receiver, err := p.Receiver()
	return &timetable{Delays: d, p: p, receiver: receiver, orderedBy: orderedBy, held: map[msg.Addr][]timer{}}, err
}

func (t *timetable) EnterStored() error              { return t.enterStored() }
func (t *timetable) EnterQueued() error              { return t.enterQueued() }
func (t *timetable) SendDue() (time.Duration, error) { return t.sendDue() }
func (t *timetable) SkipSerials(n uint64)            { t.serial += n }
func (t *timetable) Close()                          { t.p.Close() }
