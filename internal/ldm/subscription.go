package ldm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/tables"
)

// Subscribers lists who receives from source in a role.
func (a *Attachment) Subscribers(source Addr, role Role) (list []Subscriber, err error) {
	if a.remote(source) {
		r, err := a.askAbout(source, question{Verb: "subscribers", Role: role})
		for i := range r.Subscribers {
			r.Subscribers[i].Addr = a.atHome(r.Subscribers[i].Addr)
		}
		return r.Subscribers, err
	}
	err = a.query(func(s snapshot) error {
		of, err := s.audienceOf(source, role)
		if err == nil {
			list, err = s.members(nil, of)
		}
		return err
	})
	return list, err
}

// Subscribe makes s a receiver of source. A primary displaces the last. A shared
// one that is there already stays, with its new choice of Lossy.
func (p *Program) Subscribe(source Addr, role Role, s Subscriber) error {
	if p.post.isClosed() {
		return ErrClosed
	}
	a := p.a
	if (a.remote(source) || a.remote(s.Addr)) && (role == RoleInbound || role == RoleOutbound) {
		return errRemoteMultiplexer
	}
	if a.remote(source) {
		s.Addr = s.Addr.short()
		_, err := a.askAbout(source, question{Verb: "subscribe", Role: role, Subscriber: s})
		return err
	}
	s.Primary = s.Primary || role == RoleOutbound
	return a.amend(func(e *edit) error { return p.subscribe(e, source, role, s) })
}

func (p *Program) subscribe(e *edit, source Addr, role Role, s Subscriber) error {
	of, err := e.audienceOf(source, role)
	switch {
	case err != nil:
		return err
	case !e.alive(s.Addr):
		return stale(s.Addr)
	case s.Primary && (of.primary == nil || s.Lossy):
		return Invalid("only a terminal has a primary receiver, and that cannot be lossy; subscribe as a shared one")
	}
	if role == RoleNormal && of.circuit != nil && !e.receives(of, p.addr) {
		p.forgetSession(source) // It may have missed the end of the last that it heard.
	}
	if s.Primary {
		stored := tables.Addr{ZLU: s.Addr.ZLU(), ZCS: uint16(s.Addr.generation())}
		if e.remote(s.Addr) {
			stored.Node = s.Addr.Node()
		}
		set(e, of.primary, stored)
		return nil
	}
	list, err := e.others(of, s.Addr)
	if err == nil && len(list) == maxShared {
		return ErrFull.because(fmt.Errorf("%s has its most shared receivers, %d; unsubscribe or delete some", e.nameOf(source), maxShared))
	}
	return errors.Join(err, e.setList(of.shared, append(list, s)))
}

func (s snapshot) receives(of audience, addr Addr) bool {
	members, _ := s.members(nil, of) // Damage is for input to meet.
	return slices.ContainsFunc(members, func(m Subscriber) bool { return m.Addr == addr })
}

// others returns an audience's shared members, less one.
func (e *edit) others(of audience, but Addr) ([]Subscriber, error) {
	list, err := e.members(nil, audience{shared: of.shared})
	return slices.DeleteFunc(list, func(s Subscriber) bool { return s.Addr == but }), err
}

// Unsubscribe ends whatever part p has in receiving from source in a role.
func (p *Program) Unsubscribe(source Addr, role Role) error {
	if p.post.isClosed() {
		return ErrClosed
	}
	return p.a.Unsubscribe(source, role, p.addr)
}

// Unsubscribe does the same for any queue of this node, whoever has that open.
func (a *Attachment) Unsubscribe(source Addr, role Role, queue Addr) error {
	if a.remote(source) {
		_, err := a.askAbout(source, question{Verb: "unsubscribe", Role: role, Subscriber: Subscriber{Addr: queue.short()}})
		return err
	}
	return a.unsubscribe(source, role, queue)
}

func (a *Attachment) unsubscribe(source Addr, role Role, addr Addr) error {
	err := a.amend(func(e *edit) error {
		of, err := e.audienceOf(source, role)
		if err != nil {
			return err
		}
		if of.primary != nil && a.expand(get(e.snapshot, of.primary)) == addr {
			set(e, of.primary, tables.Addr{})
		}
		if of.shared == nil {
			return nil
		}
		list, err := e.others(of, addr)
		return errors.Join(err, e.setList(of.shared, list))
	})
	if err == nil && a.enter(true) == nil {
		if t, gone := a.resolve(addr); gone == nil {
			a.signal(&a.queues[t.queue].room) // The source may be waiting for it.
		}
		a.life.RUnlock()
	}
	return err
}

// Forget ends every subscription of a remote queue that has gone.
func (d *Daemon) Forget(subscriber Addr) {
	a := d.a
	if subscriber != subscriber.short() {
		return // It is no subscriber's address.
	}
	sources, _ := a.Terminals() // Whatever fails here is tried again after the next refusal.
	sources = append(sources, Events, NodeEvents(0))
	for _, p := range a.peers {
		sources = append(sources, NodeEvents(p.number))
	}
	for q := range a.zlus {
		if id := a.ident(q); id.is(identTopic) {
			sources = append(sources, a.addrOf(q, id))
		}
	}
	for _, source := range sources {
		for _, role := range [...]Role{RoleNormal, RoleControl} {
			list, _ := a.Subscribers(source, role)
			if slices.ContainsFunc(list, func(s Subscriber) bool { return s.Addr == subscriber }) {
				_ = a.unsubscribe(source, role, subscriber)
			}
		}
	}
}
