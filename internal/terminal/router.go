package terminal

import (
	"cmp"
	"errors"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A Router plans the output of one commit at a time. All terminals' output goes by ordinary lanes
// to queue.OutputQueue, unless a multiplexer gets it first. Before the commit is made, the output
// is counted in its terminal's state, so that limits hold whether or not a monitor is running.
type Router struct {
	c            *Client
	reservations []reservation
	several      bool              // The commit has more than one item.
	byQueue      map[outputKey]int // If so, indexes in reservations.
	choices      choices
}

// An outputKey names one of a PTT's output queues, and the multiplexer on the way to it.
type outputKey struct {
	via      msg.Addr
	ptt      uint16
	priority msg.Priority
}

// NewRouter returns a Router for the Client's Program.
func (c *Client) NewRouter() Router { return Router{c: c} }

// Begin starts a plan. It counts the items for each bundle, so that a slave with room for them all can be chosen.
func (r *Router) Begin(plan *queue.Plan, items []queue.Item) {
	r.reservations, r.several = r.reservations[:0], len(items) > 1
	clear(r.byQueue)
	if clear(r.choices); len(plan.Tables.LTERMs()) == 0 {
		return
	} else if r.choices == nil {
		r.choices = choices{}
	}
	s := r.c.ts.View(plan.Snapshot)
	for i := range items {
		if at, _ := plan.Destination(&items[i]); at.Routed && !items[i].When.Timed { // Any error recurs when the item is added.
			if t, err := s.Primary(at.Addr); err == nil && s.slaves(t) > 0 {
				r.choices[t.PTTIndex] = choice{messages: r.choices[t.PTTIndex].messages + 1}
			}
		}
	}
}

// Add plans an item whose address leads to the terminal at to.
func (r *Router) Add(plan *queue.Plan, it *queue.Item, to msg.Addr) error {
	if err := CheckSize(len(it.Data)); err != nil {
		return err
	}
	s, h := r.c.ts.View(plan.Snapshot), it.Header
	h.Type, h.Priority, h.Request = msg.TypeTransmit, h.Output.Priority, cmp.Or(h.Output.Request, msg.Write)
	if h.Exempt = h.Request.Immediate(); h.Exempt {
		h.Priority = msg.Express
	}
	t, err := r.c.carrierFor(s, to, &h, r.choices)
	if err != nil {
		return err
	}
	h.To, h.PTT, h.Life = t.Addr, uint16(t.PTTIndex), s.life(t.PTTIndex)
	via, enabled := s.SystemAddr(queue.OutputQueue), get(s, &t.PTT.PTDRST)&tables.StateEnabled != 0
	if get(s, &t.LTT.LTFLAG)&tables.LTFlagOMX != 0 && !h.Output.Direct {
		if via = s.Expand(get(s, &t.LTT.LTZMXP)); via == 0 {
			return errs.Unavailable.Errorf("terminal %s is multiplexed, and has no outbound multiplexer; start that program first", s.Label(t))
		}
		h.Type, enabled = msg.TypeOutput, get(s, &t.LTT.LTSTAT)&tables.StateEnabled != 0
	} else if n := int(get(s, &t.PTT.PTMUX)); n >= len(s.Tables.IFTs()) || s.Tables.IFTs()[n].State == tables.InterfaceUnavailable {
		return errs.Unavailable.Errorf("terminal %s is on one of HP's cards, which has no driver; "+
			"zmon start --loopback stands in for one", s.Label(t))
	}
	if !enabled && !h.Exempt && h.Mode == 0 && h.Origin == 0 { // In any other mode, the completion reports the failure.
		return errDisabled(s.Label(t))
	}
	if h.Type == msg.TypeTransmit { // Only a multiplexer could read these, and they would take room in the spool.
		h.Headers, h.Time, h.Deadline, h.Failures = "", 0, 0, 0
	}
	res := r.c.ts.reservationFor(&h, get(s, &outputQueue(t.PTT, h.Priority).QLIMIT), len(it.Data))
	if h.Type == msg.TypeOutput {
		res.via = via
		h.Exempt = h.Exempt || h.Output.Own && via == r.c.p.Addr() // The multiplexer would be waiting for itself.
	} else if !r.several && s.states[t.PTTIndex].units.level() == 0 && s.Connection(t.PTTIndex) != 0 {
		h.Exempt = true // It is the first in its terminal's queue, whatever others have in queue.OutputQueue.
	}
	r.add(res)
	plan.Deliver(via, &h, it.Data)
	return nil
}

// add merges res with any reservation for the same queue of the same terminal.
func (r *Router) add(res reservation) {
	if key := (outputKey{res.via, res.ptt, res.priority}); r.several {
		if i, known := r.byQueue[key]; known {
			r.reservations[i].messages++
			r.reservations[i].cost += res.cost
			return
		} else if r.byQueue == nil {
			r.byQueue = map[outputKey]int{}
		}
		r.byQueue[key] = len(r.reservations)
	}
	r.reservations = append(r.reservations, res)
}

// Bind records in o the choices that delayed output makes now: a bundle's slave, or the session that it answers.
func (r *Router) Bind(plan *queue.Plan, to msg.Addr, size int, o *msg.OutputOptions) error {
	s := r.c.ts.View(plan.Snapshot)
	t, err := s.Primary(to)
	if err = errors.Join(err, CheckSize(size)); err != nil {
		return err
	}
	switch record := s.lterm(t.PTTIndex); {
	case s.slaves(t) > 0:
		o.Slave = uint16(s.choose(t, o.Priority, r.choices) + 1)
	case record == nil || record.Kind == tables.LTERMAssociation: // Its next caller may be anybody.
		o.Session = r.c.SessionFor(s, t)
	}
	return nil
}

// Check fails if a terminal has no room for what has been planned.
func (r *Router) Check(plan *queue.Plan) error {
	for i := range r.reservations {
		res := &r.reservations[i]
		if err := r.c.ts.checkRoom(res); err != nil {
			return err
		} else if !res.exempt && !res.own && plan.MustLineUp(errs.WantTransmit, r.c.ts.lineOf(res.ptt, res.priority)) {
			return r.c.ts.noRoom(res)
		}
	}
	return nil
}

// Prepare counts the output against its terminals' limits. If it succeeds, Finish must follow the commit.
func (r *Router) Prepare() error {
	r.reservations = slices.DeleteFunc(r.reservations, func(res reservation) bool { return res.via != 0 })
	if len(r.reservations) == 0 {
		return nil
	}
	if r.c.ts.ownSlot().reserving.Add(1); !r.c.ts.reserveAll(r.reservations) {
		r.Finish()
		return r.c.ts.noRoom(&r.reservations[0])
	}
	return nil
}

// Finish says that the counted output has been committed.
func (r *Router) Finish() {
	if len(r.reservations) > 0 {
		r.c.ts.ownSlot().reserving.Add(-1)
	}
}

// carrierFor returns the terminal that carries output addressed to to, and binds h to a session if it must have one.
func (c *Client) carrierFor(s View, to msg.Addr, h *msg.Outgoing, made choices) (t Ref, err error) {
	if h.Session = h.Output.Session; h.Exempt { // An immediate request is for the addressed terminal, not its primary or a slave.
		return s.Find(to)
	}
	if t, err = s.Primary(to); err == nil {
		t, err = s.carrier(t, h, made)
	}
	if err != nil {
		return t, err
	}
	record := s.lterm(t.PTTIndex)
	if h.Session == 0 && (record == nil || record.Kind == tables.LTERMAssociation && t.Addr == to) {
		h.Session = c.SessionFor(s, t)
	}
	if record != nil {
		err = s.bind(t, record, h)
	}
	return t, err
}

func errDisabled(terminal string) error {
	return errs.Unavailable.Errorf("terminal %s is disabled; enable it first", terminal)
}
