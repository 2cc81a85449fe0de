package queue

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// Here reports whether node is this one, for which 0 stands too.
func (v *View) Here(node uint16) bool { return node == 0 || node == v.Node }

// ServiceOn returns the address that one of this node's services, such as Events, has on any node.
func (v *View) ServiceOn(node uint16, service msg.Addr) msg.Addr {
	if v.Here(node) {
		return service
	}
	return service.On(node)
}

// Remote reports whether addr is on another node, be that known or not.
func (v *View) Remote(addr msg.Addr) bool { return addr.Node() != v.Node && addr.Node() != 0 }

// ToWire returns addr as other nodes must be given it.
func (v *View) ToWire(addr msg.Addr) msg.Addr {
	switch {
	case addr == 0 || addr.Node() != 0:
		return addr
	case addr.IsService():
		return addr.On(v.Node)
	case int(addr.ZLU()) >= len(v.readerSlots):
		return msg.Queries.On(v.Node)
	}
	return msg.NewAddr(v.Node, 0, uint32(addr.ZLU())<<16|uint32(uint16(addr.Generation())))
}

// FromWire undoes ToWire and Addr.Short. An address whose queue has gone stays as it is, and is stale.
func (v *View) FromWire(addr msg.Addr) msg.Addr {
	q := int(addr.ZLU()) - int(v.FirstProgram)
	switch rs := int(addr.Generation() >> 16); {
	case addr.Node() != v.Node:
		return addr
	case addr.On(0) == msg.Queries:
		return v.SystemAddr(QueryQueue)
	case addr.IsService():
		return addr.On(0)
	case addr.ZLU() == 0 && rs < len(v.readerSlots):
		q = len(v.zlus) + rs
	case q < 0 || q >= len(v.zlus) || addr != addr.Short():
		return addr
	}
	if id := v.queueState(q); id.is(queueOpen) && uint16(id.generation()) == uint16(addr.Generation()) {
		return v.addrOf(q, id)
	}
	return addr
}

// ErrRemote is the error of a call that cannot reach addr, which is remote.
func (v *View) ErrRemote(addr msg.Addr) error {
	if _, err := v.Peer(addr.Node()); err != nil {
		return err
	}
	return errs.Invalid.Errorf("%v is on another node, and this call works only on node %d; make it there", addr, v.Node)
}
