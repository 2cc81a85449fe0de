package queue

import "github.com/zcomrt/zcom/internal/errs"

// Each queue has lines of its own. Whatever else a sender can lack, such as room at a device or a
// block of some size, is named by a Want and a number, and borrows a keyed line while somebody waits for it.

// keyedLine returns the line for one of the things that senders may want. If nobody waits for
// that, and take is set, it gives the thing a line that is not in use. It may return noLine.
func (v *View) keyedLine(want errs.Want, which uint32, take bool) (lineID, *lineKey) {
	const probes = 16
	key, found := uint64(want)<<32|uint64(which), nobody
	for n := range probes {
		i := (int(scatter(key)>>32) + n) % len(v.lineKeys)
		its := v.lineKeys[i].key.Load()
		if its == key {
			found, take = i, false
		} else if take && found == nobody && v.lines[2*len(v.queues)+i].span() == 0 {
			found = i
		}
		if its == key || its == 0 { // No key lies beyond a line that has never had one.
			break
		}
	}
	if found == nobody {
		return noLine, nil
	} else if take { // If two take one line at once, the loser finds that out when it next looks.
		v.lineKeys[found].key.Store(key)
	}
	return lineID(2*len(v.queues) + found), &v.lineKeys[found]
}

// wantAhead returns what the first in a keyed line lacks, if a send, by w or by nil, has to line up behind it; and otherwise 0.
func (a *Attachment) wantAhead(want errs.Want, which uint32, w *Waiter) errs.Want {
	id, _ := a.keyedLine(want, which, false)
	if id == noLine || a.lines[id].span() == 0 {
		return 0
	}
	first := a.firstIn(id)
	if !first.is(waiterRefused) || a.isSenior(w, first) {
		return 0
	}
	a.checkFirst(id)
	return waitWord(a.entryOf(first).shown.Load()).want()
}

// MustLineUp reports whether the commit has to leave what a Shortage with this Want and Which stands for to one that has waited longer.
func (p *Plan) MustLineUp(want errs.Want, which uint32) bool {
	return p.a.wantAhead(want, which, p.waiter) != 0
}

// Relieve wakes the first sender that was refused with a Shortage of this Want and Which.
func (a *Attachment) Relieve(want errs.Want, which uint32) {
	if _, keyed := a.keyedLine(want, which, false); keyed != nil {
		a.signal(&keyed.freed)
	}
}
