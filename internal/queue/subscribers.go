package queue

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

const (
	maxShared = 64
	// MaxAudience is the most queues that one message can be for. A feature may bring a topic's up to it.
	MaxAudience = 4096 + maxShared
)

// A Subscriber receives copies of what comes from a source, such as a topic.
type Subscriber struct {
	Addr    msg.Addr
	Primary bool
	Lossy   bool // It misses a message rather than hold up the source.
	Latest  int  // If not 0, it gets the newest so many messages of a topic through its Inlet, and is sent nothing.
}

// SubscriberSize is the bytes that Append adds.
const SubscriberSize = 16

// Append encodes a subscriber that is not primary: its Addr, and then Latest<<1, plus 1 if it is lossy.
func (s Subscriber) Append(b []byte) []byte {
	options := uint64(s.Latest) << 1
	if s.Lossy {
		options++
	}
	return native.AppendUint64(native.AppendUint64(b, uint64(s.Addr)), options)
}

// ParseSubscriber undoes Append.
func ParseSubscriber(b []byte) Subscriber {
	options := native.Uint64(b[8:])
	return Subscriber{Addr: msg.Addr(native.Uint64(b)), Lossy: options&1 != 0, Latest: int(uint32(options) >> 1)}
}

// ListChanges tells whether any list of subscribers has changed.
func (s Snapshot) ListChanges() uint64 { return Get(s, &s.control.listChanges) }

func (e *Edit) countListChange() { Set(e, &e.control.listChanges, e.ListChanges()+1) }

// Reroute says that the change alters the subscribers of any number of topics.
func (e *Edit) Reroute() {
	e.everywhere = true
	e.countListChange()
}

// An Audience is where the tables keep a source's subscribers. Any part may be nil.
type Audience struct {
	Primary *tables.Addr
	Shared  *uint64 // The offset of a list.

	// These are another source's, which this one inherits.
	Fallback *tables.Addr // It stands in if there is no Primary.
	Extra    *uint64      // It adds to Shared.
}

// A list of subscribers is a block that a table owns. Each change replaces it whole:
//
//	+-------+--------------------------+
//	| count | Addr, then options...    |  in words
//	+-------+--------------------------+
func (s Snapshot) appendList(to []Subscriber, list *uint64) ([]Subscriber, error) {
	offset := Get(s, list)
	if offset == 0 {
		return to, nil
	}
	block, err := s.tableBlock(offset)
	if err != nil {
		return to, err
	}
	n := native.Uint64(block)
	if n > maxShared || int(8+16*n) > len(block) {
		return to, errs.Damagef("the list of receivers at %d counts %d", offset, n)
	}
	for pair := range slices.Chunk(block[8:8+16*n], 16) {
		to = append(to, ParseSubscriber(pair))
	}
	return to, nil
}

func (e *Edit) SetSubscribers(list *uint64, subscribers []Subscriber) (err error) {
	var offset uint64
	if len(subscribers) > 0 {
		data := native.AppendUint64(nil, uint64(len(subscribers)))
		for _, s := range subscribers {
			data = s.Append(data)
		}
		if offset, err = e.keep(data); err != nil {
			return err
		}
	}
	old, _ := e.appendList(nil, list) // A damaged list can still be replaced.
	for _, s := range old {
		e.audience = append(e.audience, s.Addr)
	}
	e.rerouted = true
	e.countListChange()
	e.drop(Get(e.Snapshot, list))
	Set(e, list, offset)
	return nil
}

// Expand returns the address of the program that a table names, or 0 if it has gone.
func (v *View) Expand(addr tables.Addr) msg.Addr {
	if !v.Here(addr.Node) {
		return msg.NewAddr(addr.Node, addr.ZLU, uint32(addr.ZCS))
	} else if full := v.programAt(addr.ZLU); uint16(full.Generation()) == addr.ZCS {
		return full
	}
	return 0
}

// Members appends an Audience to list, the primary first. It then removes from list those that have gone.
func (s Snapshot) Members(list []Subscriber, of Audience) (_ []Subscriber, err error) {
	if of.Primary != nil {
		primary := s.Expand(Get(s, of.Primary))
		if primary == 0 && of.Fallback != nil {
			primary = s.Expand(Get(s, of.Fallback))
		}
		list = append(list, Subscriber{Addr: primary, Primary: true})
	}
	for _, shared := range [...]*uint64{of.Shared, of.Extra} {
		if shared != nil && err == nil {
			list, err = s.appendList(list, shared)
		}
	}
	return slices.DeleteFunc(list, func(m Subscriber) bool { return !s.Alive(m.Addr) }), err
}

// Subscribe adds s to the Audience of source. A primary, which of must have a place for,
// displaces the last. A shared subscriber that is there already takes its new choices.
func (e *Edit) Subscribe(source msg.Addr, of Audience, s Subscriber) error {
	if s.Primary {
		stored := tables.Addr{ZLU: s.Addr.ZLU(), ZCS: uint16(s.Addr.Generation())}
		if e.Remote(s.Addr) {
			stored.Node = s.Addr.Node()
		}
		e.rerouted = true
		Set(e, of.Primary, stored)
		return nil
	}
	list, err := e.others(of, s.Addr)
	if err == nil && len(list) == maxShared {
		return errs.Full.Errorf("%s has its most shared receivers, %d; unsubscribe or delete some", e.NameOf(source), maxShared)
	}
	return errors.Join(err, e.SetSubscribers(of.Shared, append(list, s)))
}

// Unsubscribe takes a queue out of an Audience, be it the primary or a shared subscriber.
func (e *Edit) Unsubscribe(of Audience, addr msg.Addr) error {
	e.rerouted = true
	if of.Primary != nil && e.Expand(Get(e.Snapshot, of.Primary)) == addr {
		Set(e, of.Primary, tables.Addr{})
	}
	if of.Shared == nil {
		return nil
	}
	list, err := e.others(of, addr)
	return errors.Join(err, e.SetSubscribers(of.Shared, list))
}

// others returns an Audience's shared subscribers, less one.
func (e *Edit) others(of Audience, but msg.Addr) ([]Subscriber, error) {
	list, err := e.Members(nil, Audience{Shared: of.Shared})
	return slices.DeleteFunc(list, func(s Subscriber) bool { return s.Addr == but }), err
}

// Alive reports whether a subscriber has not gone. A remote one has when its node says so.
func (v *View) Alive(addr msg.Addr) bool {
	if v.Remote(addr) {
		return v.numbered[addr.Node()] != nil
	}
	return addr != 0 && v.programAt(addr.ZLU()) == addr
}

// Distinct keeps each queue's first place in list. It stays lossy only if it is so in all its places, and then has the greatest Latest.
func Distinct(list []Subscriber) []Subscriber {
	kept := list[:0]
	var seen [16]uint64 // A bit for each ZLU, modulo 1024, so that a long list is seldom searched.
	for _, s := range list {
		word, bit := &seen[s.Addr.ZLU()/64%16], uint64(1)<<(s.Addr.ZLU()%64)
		if *word&bit != 0 {
			if i := slices.IndexFunc(kept, func(k Subscriber) bool { return k.Addr == s.Addr }); i >= 0 {
				if kept[i].Lossy, kept[i].Latest = kept[i].Lossy && s.Lossy, max(kept[i].Latest, s.Latest); !kept[i].Lossy {
					kept[i].Latest = 0
				}
				continue
			}
		}
		*word |= bit
		kept = append(kept, s)
	}
	return kept
}
