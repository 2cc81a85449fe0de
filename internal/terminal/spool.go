package terminal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// Output that cannot be written at once is spooled: its block becomes a stored message whose ID holds its
// PTT index and a serial number. The stored messages are the only record of the spool, so no links can be torn.
//
//	ID          low half of the serial<<24 | index of the PTT
//	Note.Short  high half of the serial
//	Note.Long   the source; see queue.Attachment.Spool

// A Spooled is a handle on waiting output.
type Spooled struct {
	stored  queue.Stored
	serial  uint64
	expires int64
}

// Expires returns when the output expires, on the wall clock, or 0.
func (sp Spooled) Expires() int64 { return sp.expires }

func (sp Spooled) ptt() int { return int(sp.stored.ID & (1<<24 - 1)) }

func (sp Spooled) damaged(err error) error {
	return errs.Damagef("the output waiting at offset %d: %w", sp.stored.Offset, err)
}

// spoolID returns the ID and the Note.Short of spooled output.
func spoolID(ptt uint16, serial uint64) (id uint64, note uint32) {
	return uint64(uint32(serial))<<24 | uint64(ptt), uint32(serial >> 32)
}

// spooled lists all the spooled output, oldest first.
func (ts *Terminals) spooled() (list []Spooled) {
	for _, s := range ts.core.StoredMessages(queue.Spooled) {
		list = append(list, Spooled{stored: s, serial: uint64(ts.core.Note(s).Short)<<32 | s.ID>>24})
	}
	slices.SortFunc(list, func(a, b Spooled) int { return cmp.Compare(a.serial, b.serial) })
	return list
}

func (ts *Terminals) isDuplicate(sp Spooled) bool { return ts.core.IsDuplicate(sp.stored) }

// load fills e with spooled output.
func (ts *Terminals) load(sp Spooled, e *queue.Entry) error {
	err := ts.core.Load(sp.stored, e)
	if err == nil && (e.Type != msg.TypeTransmit || int(e.PTT) != sp.ptt() || sp.ptt() >= len(ts.states)) {
		return errors.New("it does not hold that terminal's output")
	}
	return err
}

// Spool moves the output in hand to the spool, for the given session. Only damage makes it fail.
func (srv *Server) Spool(session uint32) (Spooled, error) {
	e := srv.receiver.Held()
	envelope := e.Envelope
	envelope.Session = session
	id, note := spoolID(e.PTT, srv.lastSerial+1)
	stored, err := srv.ts.core.Spool(e, &envelope, id, note)
	if err != nil {
		return Spooled{}, err
	}
	srv.lastSerial++
	shm.CrashPoint("parcel.made")
	srv.countSpooled(e, 1)
	srv.receiver.Drop()
	shm.CrashPoint("parcel.consumed")
	srv.ts.core.ClearSource(stored)
	return Spooled{stored, srv.lastSerial, envelope.Expires}, nil
}

// Output returns the output in sp. Its Data is valid until Settle.
func (srv *Server) Output(sp Spooled) Output {
	var e queue.Entry
	if srv.ts.load(sp, &e) != nil { // The block has been damaged since it was spooled.
		e = queue.Entry{}
		e.PTT = uint16(sp.ptt())
	}
	return srv.describe(&e)
}

// Settle completes the output in sp.
func (srv *Server) Settle(sp Spooled, status int16) {
	var e queue.Entry
	if srv.ts.load(sp, &e) != nil {
		return // The damaged block stays for the audit to find.
	}
	srv.countSpooled(&e, -1)
	srv.complete(&e, status, func() { srv.ts.core.Consume(&e, status) })
}

// recoverSpool returns the output that earlier monitors spooled, oldest first. Any that is still
// queued too, after a death in Spool, it leaves to the queue.
func (srv *Server) recoverSpool() (list []Spooled, err error) {
	var e queue.Entry
	for _, sp := range srv.ts.spooled() {
		if err := srv.ts.load(sp, &e); err != nil {
			return nil, sp.damaged(err)
		}
		if !srv.ts.core.ClearSource(sp.stored) {
			sp.expires = e.Expires
			list, srv.lastSerial = append(list, sp), sp.serial
			srv.countSpooled(&e, 1)
		}
		shm.CrashPoint("parcel.gathered")
	}
	return list, nil
}

// countSpooled adds e to its PTT's counts of spooled output or, with a sign of -1, subtracts it.
func (srv *Server) countSpooled(e *queue.Entry, sign int32) {
	count, cost := &srv.spooled[e.PTT], uint32(sign)*srv.ts.outputCost(&e.Envelope, len(e.Data))
	count.messages[e.Priority] += uint32(sign)
	count.units += cost
	srv.allSpooled.Add(int64(int32(cost)))
	q := outputQueue(&srv.Tables().PTTs()[e.PTT], e.Priority)
	q.QNMSG, q.QBYTES = count.messages[e.Priority], q.QBYTES+cost*outputUnit
	q.QMMAX = max(q.QMMAX, q.QNMSG)
}

// Backlog calls visit for the output that waits for the terminal at addr, most urgent first. Within a
// priority, spooled output comes before queued output. The caller must have entered the attachment.
func (ts *Terminals) Backlog(addr msg.Addr, visit func(*queue.Waiting) error) error {
	lives, err := ts.carriersOf(addr)
	if err != nil {
		return err
	}
	ours := func(w *queue.Waiting) bool {
		life, carries := lives[int(w.PTT)]
		return carries && w.Life == life
	}
	var inLanes, all []*queue.Waiting
	err = ts.core.Backlog(ts.core.SystemAddr(queue.OutputQueue), func(w *queue.Waiting) error {
		if ours(w) {
			inLanes = append(inLanes, w)
		}
		return nil
	})
	if err != nil {
		return err
	}
	// Output may be spooled behind the search of the pool, so search again until none has left the lanes.
	var spooled []Spooled
	for before := -1; before != len(inLanes); {
		before, spooled = len(inLanes), slices.DeleteFunc(ts.spooled(), func(sp Spooled) bool {
			_, carries := lives[sp.ptt()]
			return !carries || ts.isDuplicate(sp)
		})
		inLanes = slices.DeleteFunc(inLanes, func(w *queue.Waiting) bool { return ts.core.Consumed(w.Mark) })
	}
	for _, sp := range spooled {
		if w, err := ts.core.CopyStored(sp.stored); err != nil {
			return err
		} else if w != nil && ours(w) {
			all = append(all, w)
		}
	}
	all = append(all, inLanes...)
	turn := [msg.Priorities]int{msg.Express: 0, msg.High: 1, msg.Low: 2}
	slices.SortStableFunc(all, func(v, w *queue.Waiting) int { return turn[v.Priority] - turn[w.Priority] })
	for _, w := range all {
		w.Type, w.Held = msg.TypeOutput, false
		if err := visit(w); err != nil {
			return err
		}
	}
	return nil
}

// carriersOf returns the PTTs where output sent to addr waits, with the low byte of each one's Life.
func (ts *Terminals) carriersOf(addr msg.Addr) (lives map[int]uint8, err error) {
	err = ts.Inspect(func(s View) error {
		t, err := s.Primary(addr)
		if err != nil {
			return err
		}
		lives = map[int]uint8{t.PTTIndex: s.life(t.PTTIndex)}
		for first, n := s.bundle(t); n > 0; n-- {
			lives[first+n-1] = s.life(first + n - 1)
		}
		return nil
	})
	return lives, err
}

// SpooledFor names the terminal that a stored message is spooled for, or returns "".
func (ts *Terminals) SpooledFor(s queue.Stored) string {
	if i := (Spooled{stored: s}).ptt(); s.Kind == queue.Spooled && i < len(ts.states) {
		return fmt.Sprint("terminal ", ts.core.Tables.PTTs()[i].PTZLU)
	}
	return ""
}

// OutputBytes returns the pool bytes of all output that has not been completed.
func (ts *Terminals) OutputBytes() int64 { return int64(ts.control.output.level()) * outputUnit }
