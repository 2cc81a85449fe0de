package ldm

import "fmt"

// A topic is a named queue that nobody reads. What is sent to it goes straight
// to its subscribers' queues.

func otherKind(name string, wanted ident) error {
	if wanted == identTopic {
		return ErrExists.because(fmt.Errorf("%q is a program's queue; choose another name for the topic, or delete it", name))
	}
	return ErrExists.because(fmt.Errorf("%q is a topic; open a queue of another name, and subscribe that to it", name))
}

// Topic returns the address of the topic called name, making that if need be.
func (a *Attachment) Topic(name string) (Addr, error) {
	p, err := a.openTopic(name)
	if err != nil {
		return 0, err
	}
	p.Close()
	return p.addr, nil
}

// DeleteTopic removes a topic, if there is one. Its subscribers keep what they have.
func (a *Attachment) DeleteTopic(name string) error {
	p, err := a.openTopic(name)
	if err != nil {
		return err
	}
	defer p.Close()
	return p.Delete()
}

func (a *Attachment) openTopic(name string) (*Program, error) {
	if name == "" {
		return nil, Invalid("a topic needs a name")
	}
	return a.Open(name, OpenOptions{Shared: true, kind: identTopic})
}

// publish sends once to a topic.
func (p *Program) publish(topic Addr, l letter, data []byte) error {
	if l.Mode == ModeWait {
		return errMode(fmt.Errorf("a send to topic %v cannot wait until it is read; use another mode", topic))
	}
	l.To = topic
	_, err := p.post.broadcast(func(s snapshot) (audience, error) { return s.audienceOf(topic, RoleNormal) }, &l, data)
	return err
}

// broadcast is fanOut to the audience that find returns.
func (p *post) broadcast(find func(snapshot) (audience, error), l *letter, data []byte) (delivery, error) {
	var few [8]Subscriber
	var list []Subscriber
	err := p.a.inspect(func(s snapshot) error {
		of, err := find(s)
		if err == nil {
			list, err = s.members(few[:0], of)
		}
		return err
	})
	if err == nil && len(list) == 0 && p.isClosed() {
		err = ErrClosed
	}
	if err != nil {
		return delivery{}, err
	}
	return p.fanOut(list, *l, data)
}

func (p *post) isClosed() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.closed
}
