package queue

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom/ring"
)

// loadAt fills e with the message at a position in lane i, if one has been committed there.
// found may come with an error, which says that the message is damaged.
func (v *View) loadAt(e *Entry, i int, at ring.Position) (found bool, err error) {
	if found, err = ring.Read(v.mem, at, &e.record); !found {
		return false, err
	}
	e.place, e.before, e.after = newPlace(inLane, i), uint64(at), uint64(e.record.Next)
	e.lane, e.count, e.Redelivered = i, at.Count(), at&cursorHeld != 0
	if e.deaths = 0; e.Redelivered {
		e.deaths = v.lanes[i].handlingOf(at.Count()).deaths()
	}
	return true, v.unpack(e)
}

// A laneIter goes through a lane's messages without consuming them. Unless its user is the
// lane's only reader, or the system is frozen, what it loads may be consumed and overwritten at
// any moment. So the user must copy or check a message first, and then ask whether it is still queued.
type laneIter struct {
	Entry   // The current message, if found.
	v       *View
	at      ring.Position
	tail    ring.Position // The lane's, when the iterator was made.
	order   runOrder      // Of the last message that was found.
	version laneVersion   // Of the lane in which at lies.
	found   bool
	err     error
}

// iterate returns an iterator at the cursor of lane i.
func (v *View) iterate(i int) *laneIter {
	it := &laneIter{v: v, version: v.versionOf(i)}
	cursor := v.lanes[i].cursorAt()
	it.lane, it.tail = i, v.tailOf(&v.lanes[i])
	it.seek(cursor)
	return it
}

func (it *laneIter) seek(at ring.Position) {
	it.at, it.count = at, at.Count()
	if it.found, it.err = it.v.loadAt(&it.Entry, it.lane, at); it.found {
		l := &it.v.lanes[it.lane]
		it.order = runOrder{at&cursorHeld != 0, l.front.Load(), l.runSeqOf(it.record.Mark.Run())}
	}
}

func (it *laneIter) next() { it.seek(ring.At(it.count+1, it.record.Next.Offset())) }

// refind reports whether the lane's records may have been moved since the iterator found its place.
// If so it finds the same message again, or fails to load it if that has been consumed.
func (it *laneIter) refind() bool {
	version, count := it.v.versionOf(it.lane), it.count
	if version == it.version {
		return false
	}
	it.version = version
	cursor := it.v.lanes[it.lane].cursorAt()
	if int32(count-cursor.Count()) < 0 {
		return true
	}
	for it.seek(cursor); it.found && it.count != count; {
		it.next()
	}
	it.count, it.at = count, ring.At(count, uint32(it.at))
	return true
}

// left returns the number of messages from here to it.tail. The tail follows each commit,
// so there may be messages to find when this is 0 or less.
func (it *laneIter) left() int32 { return int32(it.tail.Count() - it.count) }

// failure says why there is no whole message here.
func (it *laneIter) failure() error {
	if !it.found && it.err == nil {
		return errors.New("its lane ends before it")
	}
	return it.err
}

// inReadingOrder merges lanes as a reader would. It gives step the iterator whose message comes
// first; step deals with that, moves the iterator on, and reports whether its lane has more.
func inReadingOrder(iters []*laneIter, step func(*laneIter) (more bool, err error)) error {
	lastFirst := func(s, t *laneIter) int { return t.order.compare(s.order) }
	slices.SortFunc(iters, lastFirst)
	for len(iters) > 0 {
		it := iters[len(iters)-1]
		iters = iters[:len(iters)-1]
		if more, err := step(it); err != nil {
			return err
		} else if more {
			i, _ := slices.BinarySearchFunc(iters, it, lastFirst)
			iters = slices.Insert(iters, i, it)
		}
	}
	return nil
}
