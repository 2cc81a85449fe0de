package ldm

import "fmt"

// An address means the same on every node, but for these forms.
//
//	node  ZLU     generation
//	0     seat    any           A reply queue. To other nodes it is
//	n     0       seat<<16|low  this, with the low half of its generation.
//	n     program below 65536   A subscriber, as another node's tables keep it: likewise.
//	n, 0  0xffff  reserved      A service of node n, or with 0 of this node.
const (
	firstGeneration    = 1 << 16
	reservedGeneration = 0xfffe << 16

	nodeEvents Addr = 0xffff<<32 | reservedGeneration // Plus the node that is watched, or 0 for all.
	queries    Addr = Events - 2
)

func (a Addr) on(node uint16) Addr { return Addr(node)<<48 | a&Events }

func (a Addr) isService() bool { return a&Events >= nodeEvents }

// NodeEvents returns the source of events about a node, or with 0 about all.
func NodeEvents(about uint16) Addr { return nodeEvents | Addr(about) }

// ServiceOn returns the address that one of this node's services, such as Events, has on any node.
func (v *view) ServiceOn(node uint16, service Addr) Addr {
	if v.here(node) {
		return service
	}
	return service.on(node)
}

// short returns a program's address as another node's tables keep it.
func (a Addr) short() Addr { return newAddr(a.Node(), a.ZLU(), uint32(uint16(a.generation()))) }

// remote reports whether addr is on another node, be that known or not.
func (v *view) remote(addr Addr) bool { return addr.Node() != v.node && addr.Node() != 0 }

// abroad returns addr as other nodes must be given it.
func (v *view) abroad(addr Addr) Addr {
	switch {
	case addr == 0 || addr.Node() != 0:
		return addr
	case addr.isService():
		return addr.on(v.node)
	case int(addr.ZLU()) >= len(v.seats):
		return queries.on(v.node)
	}
	return newAddr(v.node, 0, uint32(addr.ZLU())<<16|uint32(uint16(addr.generation())))
}

// atHome undoes abroad and short. An address whose queue has gone stays as it is, and is stale.
func (v *view) atHome(addr Addr) Addr {
	q := int(addr.ZLU()) - int(v.firstZLU)
	switch seat := int(addr.generation() >> 16); {
	case addr.Node() != v.node:
		return addr
	case addr.on(0) == queries:
		return v.systemAddr(v.queryQueue())
	case addr.isService():
		return addr.on(0)
	case addr.ZLU() == 0 && seat < len(v.seats):
		q = len(v.zlus) + seat
	case q < 0 || q >= len(v.zlus) || addr != addr.short():
		return addr
	}
	if id := v.ident(q); id.is(identOpen) && uint16(id.generation()) == uint16(addr.generation()) {
		return v.addrOf(q, id)
	}
	return addr
}

// elsewhere is the error of a call that cannot reach addr, which is remote.
func (v *view) elsewhere(addr Addr) error {
	if _, err := v.peerNumbered(addr.Node()); err != nil {
		return err
	}
	return ErrInvalid.because(fmt.Errorf("%v is on another node, and this call works only on node %d; make it there", addr, v.node))
}
