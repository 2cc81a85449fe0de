package capi

import (
	"context"
	"errors"
	"math"
	"slices"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// zset_rcvr's actions.
const (
	addPrimary = 1 + iota
	deletePrimary
	addShared
	deleteShared
)

// SetReceiver is zset_rcvr.
func (s *Session) SetReceiver(action int32, zap *Addr, mode uint32, receiver *Addr) error {
	primary := action == addPrimary || action == deletePrimary
	switch {
	case action < addPrimary || action > deleteShared:
		return badMode("action", uint32(action))
	case mode > uint32(terminal.RoleControl):
		return badMode("mode", mode)
	case mode == uint32(terminal.RoleOutbound) && !primary:
		return fail(codeMode, "an outbound multiplexer cannot be shared; use ZcADD_PRIMARY")
	}
	source, err := s.address("zap", zap)
	if err != nil {
		return err
	}
	p, err := s.proxy("rzap", receiver)
	if err != nil {
		return err
	}
	switch role := terminal.Role(mode); action {
	case addPrimary:
		return p.Subscribe(source, role, queue.Subscriber{Addr: p.Addr(), Primary: true})
	case addShared:
		return s.subscribe(p, source, role)
	default:
		return s.unsubscribe(p, source, role, primary)
	}
}

// parts reports whether p is source's primary receiver, and whether it is a shared one.
func (s *Session) parts(p *ldm.Program, source msg.Addr, role terminal.Role) (primary, shared bool, err error) {
	list, err := s.core.Subscribers(source, role)
	for _, member := range list {
		if s.shorten(member.Addr) == s.shorten(p.Addr()) {
			primary, shared = primary || member.Primary, shared || !member.Primary
		}
	}
	return primary, shared, err
}

// subscribe makes p a shared receiver.
func (s *Session) subscribe(p *ldm.Program, source msg.Addr, role terminal.Role) error {
	if _, shared, err := s.parts(p, source, role); err != nil {
		return err
	} else if shared {
		return errDuplicate
	}
	return p.Subscribe(source, role, queue.Subscriber{Addr: p.Addr()})
}

// unsubscribe ends p's part as the primary receiver or as a shared one, if it has that.
func (s *Session) unsubscribe(p *ldm.Program, source msg.Addr, role terminal.Role, asPrimary bool) error {
	primary, shared, err := s.parts(p, source, role)
	if err != nil || asPrimary && !primary || !asPrimary && !shared {
		return err
	}
	if err := p.Unsubscribe(source, role); err != nil || !primary || !shared {
		return err
	}
	return p.Subscribe(source, role, queue.Subscriber{Addr: p.Addr(), Primary: !asPrimary}) // Its other part.
}

// zevent_rcvr's actions and classes.
const (
	addEvent = 1 + iota
	deleteEvent
	replaceEvent

	classNodes  = 0x01
	classConfig = 0x02
	allNodes    = -1
)

// SetEventReceiver is zevent_rcvr.
func (s *Session) SetEventReceiver(receiver *Addr, action int32, class uint32, info *EventInfo) error {
	switch {
	case action < addEvent || action > replaceEvent:
		return badMode("action", uint32(action))
	case class == 0 || class&^(classNodes|classConfig) != 0:
		return badMode("eclass", class)
	case class&classNodes != 0 && info == nil:
		return null("einfop")
	}
	p, err := s.proxy("rzap", receiver)
	if err != nil {
		return err
	}
	sources, observer, err := s.eventSources(class, info)
	if err != nil {
		return err
	}
	var warning error
	for _, source := range sources {
		if action == deleteEvent {
			err = s.unsubscribe(p, source, terminal.RoleNormal, false)
		} else if err = s.subscribe(p, source, terminal.RoleNormal); errors.Is(err, errDuplicate) {
			warning, err = err, nil
		}
		if err != nil {
			return err
		}
	}
	if action == replaceEvent { // The new are in place first, so that no event is missed.
		return s.keepOnly(p, sources, observer)
	}
	return warning
}

func (s *Session) eventSources(class uint32, info *EventInfo) (sources []msg.Addr, observer uint16, err error) {
	if class&classConfig != 0 {
		sources = append(sources, msg.Events)
	}
	if class&classNodes == 0 {
		observer, err = s.core.Nodes.Find(0)
		return sources, observer, err
	}
	if observer, err = s.core.Nodes.Find(int(info.Observer)); err != nil {
		return nil, observer, err
	}
	switch target := info.Target; {
	case target == allNodes:
		return append(sources, s.nodeEvents(observer, 0)), observer, nil
	case target == 0:
		return append(sources, s.nodeEvents(observer, s.node)), observer, nil
	case target < 0 || target > math.MaxUint16:
		return nil, observer, fail(codeNode, "target_node is no node's number; give one, or ZcALL_NODES")
	default:
		return append(sources, s.nodeEvents(observer, uint16(target))), observer, nil
	}
}

// nodeEvents returns the source of observer's events about one node, or with 0 about all.
func (s *Session) nodeEvents(observer, about uint16) msg.Addr {
	return s.core.ServiceOn(observer, msg.NodeEvents(about))
}

// keepOnly ends p's subscriptions to the events of this node and of observer, but for those to sources.
func (s *Session) keepOnly(p *ldm.Program, sources []msg.Addr, observer uint16) error {
	nodes, err := s.nodes()
	if err != nil {
		return err
	}
	all := []msg.Addr{msg.Events}
	for _, seer := range slices.Compact([]uint16{nodes[0], observer}) {
		all = append(all, s.nodeEvents(seer, 0))
		for _, node := range nodes {
			all = append(all, s.nodeEvents(seer, node))
		}
	}
	for _, source := range all {
		if slices.Contains(sources, source) {
			continue
		}
		if err := s.unsubscribe(p, source, terminal.RoleNormal, false); err != nil && Code(err) != codeNode { // It need not know all ours.
			return err
		}
	}
	return nil
}

// zget_shrcvr_list's modes.
const (
	listLogical = iota
	listPhysical
	listControl
	listConfig
	listNode
)

// SharedReceivers is zget_shrcvr_list.
func (s *Session) SharedReceivers(zap *Addr, mode uint32, room int32, first *Addr) error {
	switch {
	case mode > listNode:
		return badMode("mode", mode)
	case first == nil:
		return null("zrcvrs")
	case room < 1:
		return outOfRange("mlen", int64(room), 1, math.MaxInt32)
	case zap == nil && mode != listConfig:
		return null("zap")
	}
	members, err := s.listReceivers(zap, mode)
	if err != nil {
		return err
	}
	list, n := unsafe.Slice(first, min(int(room), len(members)+1)), 0
	for _, member := range members {
		if !member.Primary && n < len(list)-1 {
			list[n] = s.shorten(member.Addr)
			n++
		}
	}
	list[n] = Addr{}
	return nil
}

func (s *Session) listReceivers(zap *Addr, mode uint32) ([]queue.Subscriber, error) {
	if mode >= listConfig {
		class, info := uint32(classConfig), EventInfo{}
		if mode == listNode {
			class, info.Target = classNodes, int32(zap.Node)
		}
		sources, _, err := s.eventSources(class, &info)
		if err != nil {
			return nil, err
		}
		return s.core.Subscribers(sources[0], terminal.RoleNormal)
	}
	source, err := s.numbered(context.Background(), zap)
	if err != nil {
		return nil, err
	}
	if mode == listControl {
		return s.core.Subscribers(source, terminal.RoleControl)
	}
	t, err := s.core.Terminal(source)
	switch multiplexed := t.LTT.LTFLAG&tables.LTFlagIMX != 0; {
	case errors.Is(err, errs.Invalid): // It may be a topic.
	case err != nil, mode == listLogical && !multiplexed:
		return nil, err
	case mode == listPhysical && multiplexed:
		return s.core.Subscribers(source, terminal.RoleInbound)
	}
	return s.core.Subscribers(source, terminal.RoleNormal)
}
