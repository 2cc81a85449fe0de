package crashtest

import (
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

const (
	small = 64   // Three fill a new lane's ring.
	large = 9000 // A run of three pages.
)

// A fill is the state of the lane when the victim is armed.
type fill string

const (
	empty    fill = "empty" // And its reader is asleep.
	full     fill = "full"
	wrapping fill = "wrapping"
)

var everyFill = []fill{empty, full, wrapping}

type scenario struct {
	name  string
	fills []fill
	play  func(w *world, f fill)
}

func do(what string) order           { return order{Do: what} }
func with(what, name string) order   { return order{Do: what, Name: name} }
func sized(what string, n int) order { return order{Do: what, Name: "Q", Message: message{Size: n}} }
func (p *puppet) each(orders ...order) {
	for _, o := range orders {
		p.do(o)
	}
}

// letLapAge makes a lane wrap next time and not grow, as it does when lapped briskly.
func letLapAge() { <-time.After(time.Millisecond) }

// sending has the victim fill its lane to Q through warm, and then do orders.
func sending(warm string, orders ...order) func(*world, fill) {
	return func(w *world, f fill) {
		w.begin()
		v := w.victim
		v.each(do("attach"), do("open"), with("sender", "Q"))
		if f != empty {
			v.each(sized(warm, small), sized(warm, small), sized(warm, small))
		}
		if f == wrapping {
			w.drain("Q")
			letLapAge()
		}
		if f == empty || orders[0].Do == "call" {
			w.serve()
			w.awaitSleeper()
		}
		v.arm(w.trial)
		v.each(orders...)
	}
}

// A backlog is what the peer sends a reading victim.
type backlog struct {
	size   int
	mode   zcom.Mode
	calls  bool
	shared bool
}

func (b backlog) add(w *world, n int) {
	for range n {
		if b.calls {
			w.call(b.size)
		} else {
			w.send(b.size, b.mode)
		}
	}
}

// reading has the victim open Q, and do orders to four or more of b's messages.
func reading(b backlog, orders ...order) func(*world, fill) {
	return func(w *world, f fill) {
		w.begin()
		v, orders := w.victim, orders
		w.shared = b.shared
		v.each(do("attach"), order{Do: "open", Name: "Q", Shared: b.shared})
		switch f {
		case empty:
			w.send(small, zcom.Never) // So that there is a lane to park.
			v.do(do("read"))
			v.arm(w.trial)
			v.doWhile(orders[0], func() {
				child.Until(w.t, "Q's reader sleeps, or halts on its way", func() bool { return w.status("Q").Waiting || v.hasSpoken() })
				b.add(w, 4)
			})
			orders = orders[1:]
		case full: // The victim's second message is the first of a new ring.
			backlog{size: small}.add(w, 3)
			b.add(w, 4)
			v.each(do("read"), do("read"))
			v.arm(w.trial)
		case wrapping: // Its first is back at the start.
			backlog{size: small}.add(w, 3)
			v.each(do("read"), do("read"), do("read"))
			letLapAge()
			b.add(w, 4)
			v.arm(w.trial)
		}
		v.each(orders...)
	}
}

// corpse runs a process that dies at a point, and leaves it unrecovered.
func corpse(w *world, point string, before []order, last order) {
	nthCorpse(w, point, 1, before, last)
}

func nthCorpse(w *world, point string, nth int, before []order, last order) {
	c := w.newPuppet(fromCorpse)
	c.each(before...)
	c.arm(trial{point: point, nth: nth, kill: true})
	c.do(last)
	if !c.dead {
		w.t.Fatalf("the corpse never came to %s", point)
	}
}

// recovering has the victim attach, and so recover a process that died at point.
func recovering(b backlog, point string, orders ...order) func(*world, fill) {
	return func(w *world, _ fill) {
		w.begin()
		w.shared = b.shared
		b.add(w, 3)
		last := len(orders) - 1
		corpse(w, point, append([]order{do("attach")}, orders[:last]...), orders[last])
		w.victim.arm(w.trial)
		w.victim.do(do("attach"))
	}
}

// ending gives Q a backlog from a live sender, a closed one and a closed shared
// reader, and has the victim do orders to it.
func ending(orders ...order) func(*world, fill) {
	return func(w *world, _ fill) {
		w.begin()
		w.shared = true
		w.send(large, zcom.AlwaysWithData)
		w.send(small, zcom.Always)
		w.send(large, zcom.AlwaysWithData)
		w.call(small)
		other := w.newPuppet(fromCorpse)
		other.each(do("attach"), order{Do: "open", Name: "Q", Shared: true}, do("next"), sized("send", large), do("detach"))
		w.shared = false
		w.victim.each(do("attach"), with("open", "Q"))
		w.victim.arm(w.trial)
		w.victim.each(orders...)
	}
}

func simply(before []order, orders ...order) func(*world, fill) {
	return func(w *world, _ fill) {
		w.begin()
		w.victim.each(before...)
		w.victim.arm(w.trial)
		w.victim.each(orders...)
	}
}

var (
	once      = []fill{empty}
	backlogs  = []fill{full, wrapping}
	openQ     = with("open", "Q")
	shareQ    = order{Do: "open", Name: "Q", Shared: true}
	next, ack = do("next"), do("ack")
)

var scenarios = []scenario{
	{"create", once, func(w *world, _ fill) {
		w.victim.arm(w.trial)
		w.victim.do(do("create"))
	}},
	{"attach and detach", once, simply(nil, do("attach"), do("open"), do("detach"))},
	{"open", once, simply([]order{do("attach")}, order{Do: "open", Name: "NEW", N: 5}, do("close"), openQ, do("close"))},
	{"stop", once, simply(nil, do("stop"))},
	{"save", once, saving},
	{"timer", once, simply([]order{do("attach"), openQ}, do("tick"))},

	{"send", everyFill, sending("send", sized("send", small), sized("send", small), sized("send", large))},
	{"fast send", everyFill, sending("put", sized("put", small), sized("put", small), do("closeSender"))},
	{"send with no lock or fence", once, func(w *world, _ fill) {
		w.begin()
		v := w.victim
		v.each(do("enrol"), do("attach"), do("open"), with("sender", "Q"))
		for range 1200 {
			v.do(sized("put", small))
		}
		enrolled()
		w.serve(zcom.Spin()) // It never parks the lane, which so turns hot.
		child.Until(w.t, "the backlog is read", func() bool { return w.settled(fromVictim) })
		v.arm(w.trial)
		v.each(sized("put", small), sized("put", small))
	}},
	{"loan", everyFill, sending("put", sized("abort", small), sized("abort", large), sized("loan", small), sized("loan", large))},
	{"other sizes", once, sending("put", sized("abort", large), sized("abort", 3*large), sized("put", 600))},
	{"call", everyFill, sending("send", sized("call", small), sized("call", large), do("close"))},
	{"send at the limit", once, func(w *world, _ fill) {
		w.begin()
		w.serve(zcom.Limit(1))
		w.awaitSleeper()
		w.victim.each(do("attach"), do("open"))
		w.victim.arm(w.trial)
		w.victim.each(sized("send", small), sized("send", small))
	}},
	{"adopt a lane", once, func(w *world, _ fill) {
		w.begin()
		w.victim.each(do("attach"), do("open"), sized("send", small), do("close"), do("open"))
		w.victim.arm(w.trial)
		w.victim.each(sized("send", small), do("close"))
	}},

	{"read", everyFill, reading(backlog{size: small}, do("read"), do("read"), do("read"))},
	{"next and ack", everyFill, reading(backlog{size: small}, next, next, next, ack, next, do("close"))},
	{"large next and ack", everyFill, reading(backlog{size: large}, next, next, ack)},
	{"respond", everyFill, reading(backlog{size: large, mode: zcom.AlwaysWithData}, next, next, ack, do("read"))},
	{"respond without data", once, reading(backlog{size: large, mode: zcom.Always}, next, ack)},
	{"reply", everyFill, reading(backlog{size: large, calls: true}, next, do("reply"), next, do("reply"), ack)},
	{"move", backlogs, reading(backlog{size: large}, with("move", "OUT"), with("move", "OUT"))},
	{"move from the hand", everyFill, reading(backlog{size: small}, next, with("moveHeld", "OUT"), next, with("moveHeld", "OUT"))},
	{"shared next and ack", everyFill, reading(backlog{size: large, shared: true}, next, next, ack, next, do("close"))},
	{"shared respond", once, reading(backlog{size: large, mode: zcom.AlwaysWithData, shared: true}, next, ack)},
	{"shared move", backlogs, reading(backlog{size: large, shared: true}, with("move", "OUT"), next, with("moveHeld", "OUT"))},
	{"read what the dead left", once, func(w *world, _ fill) {
		w.begin()
		w.shared = true
		w.send(large, zcom.Never)
		corpse(w, "send.committed", []order{do("attach"), shareQ, next}, sized("send", large))
		w.victim.each(do("attach"), shareQ)
		w.victim.arm(w.trial)
		w.victim.each(next, next, ack)
	}},

	{"delete", once, ending(do("delete"))},
	{"map", once, ending(with("map", "OUT"), do("unmap"))},

	{"recover a sender", once, recovering(backlog{size: small}, "send.committed", do("open"), sized("send", large), sized("send", large))},
	{"recover a borrower", once, recovering(backlog{size: small}, "pool.tailClaimed", do("open"), with("sender", "Q"), sized("loan", large))},
	{"recover a reader", once, recovering(backlog{size: large}, "consume.after", openQ, next, ack)},
	{"recover an unfinished move", once, recovering(backlog{size: large}, "move.transferred", openQ, with("move", "OUT"))},
	{"recover a committed move", once, recovering(backlog{size: large}, "send.committed", openQ, with("move", "OUT"))},
	{"recover a shared reader", once, recovering(backlog{size: large, shared: true}, "share.claimed", shareQ, next)},
	{"recover a deleter", once, recovering(backlog{size: large, mode: zcom.AlwaysWithData}, "delete.decided", openQ, do("delete"))},
}
