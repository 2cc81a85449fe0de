package pubsub

import (
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// A follower is a queue that wants only the latest messages of a topic. Nothing is sent to it, so it costs a publisher one
// bit, and holds no memory however slow it is. Its reader copies messages from the topic's history, through a queue.Inlet.

// A cursor is a follower's place in a history: the number of the last message that it has consumed<<1,
// plus 1 if a reader has been given the next.
type cursor uint64

func cursorAt(number uint64) cursor { return cursor(number&numberMask) << 1 }

func (c cursor) number() uint64 { return uint64(c >> 1) }
func (c cursor) held() bool     { return c&1 != 0 }

// cursorsOf returns a queue's cursors, by topic, or nil. They stay in place for as long as the queue lasts.
func (ps *PubSub) cursorsOf(s queue.Snapshot, addr msg.Addr) []atomic.Uint64 {
	q := s.Index(addr)
	if q < 0 || queue.Get(s, &ps.entries[q].generation) != addr.Generation() {
		return nil
	}
	b, _ := s.Blob(&ps.entries[q].cursors) // The audit reports damage.
	words, _ := shm.Slice[atomic.Uint64](b, 0, uint64(len(ps.entries)))
	return words
}

// needCursors gives a queue its cursors, if it has none. Each starts at its topic's newest message.
func (ps *PubSub) needCursors(edit *queue.Edit, addr msg.Addr) error {
	if ps.cursorsOf(edit.Snapshot, addr) != nil {
		return nil
	}
	e, err := ps.own(edit, addr)
	if err != nil {
		return err
	}
	var b []byte
	for q := range ps.entries {
		b = append(b, shm.Bytes(new(cursorAt(ps.newest(q).number())))...)
	}
	return edit.SetBlob(&e.cursors, b)
}

// startAfresh is for a new topic, which takes over the numbering of an earlier one. It needs the table lock.
func (ps *PubSub) startAfresh(topic int) {
	ps.trim(topic, 0)
	s := queue.Snapshot{View: &ps.core.View}
	for q := range ps.entries {
		if ps.entries[q].cursors != 0 {
			if cursors := ps.cursorsOf(s, s.AddrAt(q)); cursors != nil {
				cursors[topic].Store(uint64(cursorAt(ps.newest(topic).number())))
				shm.CrashPoint("latest.restarted")
			}
		}
	}
}

// groupSize returns how many topics share each bit of a queue's news.
func (ps *PubSub) groupSize() int    { return (len(ps.entries) + 63) / 64 }
func (ps *PubSub) groupOf(q int) int { return q / ps.groupSize() }

// notify tells follower q that some groups of topics have a message. The caller has fenced.
func (ps *PubSub) notify(q int, groups uint64) {
	if news := &ps.entries[q].news; news.Load()&groups != groups {
		news.Or(groups)
		shm.CrashPoint("latest.noted")
	}
	ps.core.WakeReader(q)
}

// An inlet is one reader's way to the topics that its queue follows. It takes a message from each in turn.
type inlet struct {
	ps      *PubSub
	addr    msg.Addr
	news    *atomic.Uint64
	cursors []atomic.Uint64
	turn    int                    // The topic to look at first.
	unread  map[int][]queue.Stored // What it last found in a topic's history, newest first.
	data    []byte

	found struct { // By Next.
		topic  int
		cursor cursor
		number uint64
	}
}

// Inlet is queue.Wiring's.
func (ps *PubSub) Inlet(addr msg.Addr) queue.Inlet {
	if in := ps.inlet(addr); in != nil {
		return in
	}
	return nil
}

func (ps *PubSub) inlet(addr msg.Addr) *inlet {
	var cursors []atomic.Uint64
	if _ = ps.core.Inspect(func(s queue.Snapshot) error { cursors = ps.cursorsOf(s, addr); return nil }); cursors == nil {
		return nil
	}
	return &inlet{ps: ps, addr: addr, news: &ps.entries[ps.core.Index(addr)].news, cursors: cursors, unread: map[int][]queue.Stored{}}
}

func (in *inlet) Pending() bool { return in.news.Load() != 0 }

// behind returns how many messages of topic q follow a cursor, and how many of those the queue is to get.
// The cursor must have been read before newest.
func (in *inlet) behind(q int, c cursor, newest link) (published uint64, wanted int) {
	if published = distance(c.number(), newest.number()); published == 0 {
		return 0, 0
	}
	latest := in.ps.current(in.ps.core.AddrAt(q)).find(in.addr).Latest
	if latest == 0 {
		return 0, 0
	}
	return published, int(min(published, uint64(latest)))
}

func (in *inlet) Next(e *queue.Entry) bool {
	size, first := in.ps.groupSize(), in.ps.groupOf(in.turn)
	if in.news.Load()&(1<<first) != 0 && in.search(in.turn, (first+1)*size, e) {
		return true
	}
	for set := bits.RotateLeft64(in.news.Load(), -first-1); set != 0; set &= set - 1 {
		group := (first + 1 + bits.TrailingZeros64(set)) % 64
		if in.search(group*size, (group+1)*size, e) {
			return true
		}
		in.news.And(^(1 << group)) // Also the fence; pairs with notify.
		shm.CrashPoint("latest.cleared")
		if in.search(group*size, (group+1)*size, e) {
			in.ps.notify(in.ps.core.Index(in.addr), 1<<group) // Another shared reader may have gone to sleep meanwhile.
			return true
		}
	}
	return false
}

// search fills e with the next message of the first topic in a range that has one.
func (in *inlet) search(from, to int, e *queue.Entry) bool {
	for q := from; q < min(to, len(in.cursors)); q++ {
		if cursor(in.cursors[q].Load()).number() != in.ps.newest(q).number() && in.load(q, e) {
			in.turn = q
			return true
		}
	}
	return false
}

// load fills e with a copy of the oldest message of topic q that the queue is to get, and that is still there.
func (in *inlet) load(q int, e *queue.Entry) bool {
	ps, core := in.ps, in.ps.core
	for {
		c := cursor(in.cursors[q].Load())
		newest := ps.newest(q)
		_, wanted := in.behind(q, c, newest)
		if wanted == 0 {
			return false
		}
		s, found := in.oldest(q, newest, wanted)
		if !found && ps.newest(q) != newest {
			continue
		} else if !found { // They have been purged, have expired, or had no room. The next message says that they were missed.
			return false
		}
		var stored queue.Entry
		err := core.Load(s, &stored)
		if in.data = append(in.data[:0], stored.Data...); !core.Holds(s) {
			continue
		}
		number := s.ID & numberMask
		if err != nil || stored.To != core.AddrAt(q) { // It is damaged, or an earlier topic's.
			in.cursors[q].CompareAndSwap(uint64(c), uint64(cursorAt(number)))
			continue
		}
		*e = core.WordEntry(&in.cursors[q], uint64(c), uint64(cursorAt(number)))
		e.Message, e.Data, e.Missed = stored.Message, in.data[:len(in.data):len(in.data)], distance(c.number(), number)-1
		e.Redelivered = c.held() && e.Missed == 0
		in.found.topic, in.found.cursor, in.found.number = q, c, number
		return true
	}
}

// oldest returns the oldest of the last n messages of topic q that is still there. It remembers the others,
// so that the chain is walked once for them all.
func (in *inlet) oldest(q int, newest link, n int) (s queue.Stored, found bool) {
	if n == 1 {
		delete(in.unread, q)
		return in.ps.at(q, newest)
	}
	list := in.unread[q]
	for len(list) > 0 && distance(list[len(list)-1].ID, newest.number()) >= uint64(n) {
		list = list[:len(list)-1]
	}
	if len(list) == 0 || distance(list[len(list)-1].ID, newest.number()) != uint64(n-1) || !in.ps.core.Holds(list[len(list)-1]) {
		list = in.ps.walk(list[:0], q, newest, n)
	}
	if in.unread[q] = list; len(list) == 0 {
		return s, false
	}
	return list[len(list)-1], true
}

// Take counts what was passed over. Shared readers have one cursor between them, so they move it past the message at once.
func (in *inlet) Take(e *queue.Entry, shared bool) bool {
	f := &in.found
	taken, consumed := cursorAt(f.number-1)|1, cursorAt(f.number)
	if shared {
		taken = consumed
	}
	if !in.cursors[f.topic].CompareAndSwap(uint64(f.cursor), uint64(taken)) {
		return false
	}
	shm.CrashPoint("latest.taken")
	e.Rebase(uint64(taken), uint64(consumed))
	if in.turn = (f.topic + 1) % len(in.cursors); e.Missed != 0 {
		in.ps.core.CountMissed(in.addr, e.Missed)
	}
	return true
}

func (in *inlet) Count() (waiting int, missed uint64) {
	for q := range in.cursors {
		c := cursor(in.cursors[q].Load())
		newest := in.ps.newest(q)
		published, wanted := in.behind(q, c, newest)
		if _, found := in.ps.at(q, newest); !found {
			wanted = 0
		}
		waiting, missed = waiting+wanted, missed+published-uint64(wanted)
	}
	return waiting, missed
}

func (in *inlet) Purge() (dropped int) {
	for q := 0; q < len(in.cursors); {
		c := cursor(in.cursors[q].Load())
		newest := in.ps.newest(q)
		published, wanted := in.behind(q, c, newest)
		if wanted != 0 && !in.cursors[q].CompareAndSwap(uint64(c), uint64(cursorAt(newest.number()))) {
			continue
		} else if wanted != 0 {
			shm.CrashPoint("latest.purged")
			in.ps.core.CountMissed(in.addr, published-uint64(wanted))
			dropped += len(in.ps.walk(nil, q, newest, wanted))
			if c.held() && published == uint64(wanted) && in.ps.core.Readers(in.addr) > 0 { // That one is in a reader's hand.
				dropped--
			}
		}
		q++
	}
	return max(dropped, 0)
}

// Unread shows visit the messages that the queue at addr has yet to get from the topics that it follows. The caller must have entered.
func (ps *PubSub) Unread(addr msg.Addr, visit func(*queue.Waiting) error) error {
	in := ps.inlet(addr)
	for q := 0; in != nil && q < len(in.cursors); q++ {
		c := cursor(in.cursors[q].Load())
		newest := ps.newest(q)
		_, wanted := in.behind(q, c, newest)
		list := ps.walk(nil, q, newest, wanted)
		slices.Reverse(list)
		if err := ps.show(ps.core.AddrAt(q), list, visit); err != nil {
			return err
		}
	}
	return nil
}

// notifyAll makes up for any bit of news that a dead reader had cleared.
func (ps *PubSub) notifyAll() {
	for q := range ps.entries {
		if atomic.LoadUint64(&ps.entries[q].cursors) != 0 {
			ps.notify(q, math.MaxUint64)
		}
	}
}
