package ldm

import (
	"fmt"
	"sync"
)

// A topic is a named queue that nobody reads. What is sent to it goes straight
// to its subscribers' queues.

func otherKind(name string, wanted ident) error {
	if wanted == identTopic {
		return ErrExists.because(fmt.Errorf("%q is a program's queue; choose another name for the topic, or delete it", name))
	}
	return ErrExists.because(fmt.Errorf("%q is a topic; open a queue of another name, and subscribe that to it", name))
}

// seating is held while a topic is open, to be made or deleted. Another process
// waits for that to end, but a goroutine of the same attachment would be refused.
var seating sync.Mutex

// Topic returns the address of the topic called name, making that if need be.
func (a *Attachment) Topic(name string) (Addr, error) {
	addr, err := a.findTopic(name)
	if addr != 0 || err != nil {
		return addr, err
	}
	seating.Lock()
	defer seating.Unlock()
	p, err := a.Open(name, OpenOptions{kind: identTopic})
	if err != nil {
		return 0, err
	}
	p.Close()
	return p.addr, nil
}

// DeleteTopic removes a topic, if there is one. Its subscribers keep what they have.
func (a *Attachment) DeleteTopic(name string) error {
	seating.Lock()
	defer seating.Unlock()
	if addr, err := a.findTopic(name); addr == 0 {
		return err
	}
	p, err := a.Open(name, OpenOptions{kind: identTopic})
	if err != nil {
		return err
	}
	defer p.Close()
	return p.Delete()
}

// findTopic returns 0 if nothing has the name.
func (a *Attachment) findTopic(name string) (Addr, error) {
	if err := a.enter(true); err != nil {
		return 0, err
	}
	defer a.life.RUnlock()
	if name == "" {
		return 0, Invalid("a topic needs a name")
	}
	switch q, id := a.findName(name); {
	case q < 0:
		return 0, checkName(name)
	case !id.is(identTopic):
		return 0, otherKind(name, identTopic)
	default:
		return a.addrOf(q, id), nil
	}
}

// publish sends once to a topic, and consumes source unless that is nil.
func (p *Program) publish(topic Addr, l letter, data []byte, source *entry) error {
	if l.Mode == ModeWait {
		return errMode(fmt.Errorf("a send to topic %s cannot wait until it is read; use another mode", p.a.nameOf(topic)))
	}
	l.To = topic
	_, err := p.post.broadcast(func(s snapshot) (audience, error) { return s.audienceOf(topic, RoleNormal) }, &l, data, source)
	return err
}

// broadcast is fanOut to the audience that find returns.
func (p *post) broadcast(find func(snapshot) (audience, error), l *letter, data []byte, source *entry) (delivery, error) {
	var few [8]Subscriber
	var list []Subscriber
	err := p.a.inspect(func(s snapshot) error {
		of, err := find(s)
		if err == nil {
			list, err = s.members(few[:0], of)
		}
		if of.circuit != nil { // A terminal can change its connection while the input waits.
			l.circuit, l.life = s.circuitOf(of.circuit), uint8(get(s, &of.circuit.Life))
		}
		return err
	})
	if err == nil && len(list) == 0 && p.isClosed() {
		err = ErrClosed
	}
	if err != nil {
		return delivery{}, err
	}
	return p.fanOut(list, *l, data, source)
}

func (p *post) isClosed() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.closed
}
