package queue

import (
	"sync"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A topic is a named queue that nobody reads. What is sent to it goes straight
// to its subscribers' queues.

func otherKind(name string, wanted queueState) error {
	if wanted == queueTopic {
		return errs.Exists.Errorf("%q is a program's queue; choose another name for the topic, or delete it", name)
	}
	return errs.Exists.Errorf("%q is a topic; open a queue of another name, and subscribe that to it", name)
}

// topicLock is held while a topic is open, to be made or deleted. Another process would wait
// for it to be closed, but a goroutine of the same attachment would be refused.
var topicLock sync.Mutex

// Topic returns the address of the topic called name, making that if need be.
func (a *Attachment) Topic(name string) (msg.Addr, error) {
	addr, err := a.findTopic(name)
	if addr != 0 || err != nil {
		return addr, err
	}
	topicLock.Lock()
	defer topicLock.Unlock()
	p, err := a.Open(name, OpenOptions{kind: queueTopic})
	if err != nil {
		return 0, err
	}
	p.Close()
	return p.addr, nil
}

// DeleteTopic removes a topic, if there is one. Its subscribers keep what they have.
func (a *Attachment) DeleteTopic(name string) error {
	topicLock.Lock()
	defer topicLock.Unlock()
	if addr, err := a.findTopic(name); addr == 0 {
		return err
	}
	p, err := a.Open(name, OpenOptions{kind: queueTopic})
	if err != nil {
		return err
	}
	defer p.Close()
	return p.Delete()
}

// findTopic returns 0 if nothing has the name.
func (a *Attachment) findTopic(name string) (msg.Addr, error) {
	if err := a.Enter(true); err != nil {
		return 0, err
	}
	defer a.Leave()
	if name == "" {
		return 0, errs.Invalid.New("a topic needs a name")
	}
	switch q, id := a.findName(name); {
	case q < 0:
		return 0, checkName(name)
	case !id.is(queueTopic):
		return 0, otherKind(name, queueTopic)
	default:
		return a.addrOf(q, id), nil
	}
}

// TopicAudience returns where a topic's subscribers are kept. For a queue that is no topic it fails with errs.Invalid.
func (s Snapshot) TopicAudience(topic msg.Addr) (Audience, error) {
	q, state, err := s.queueAt(topic)
	if err != nil {
		return Audience{}, err
	}
	var decided queueState // Its deletion may be in the journal.
	if s.Read(shm.Bytes(&decided), shm.Bytes(&s.queueStates[q])); !decided.is(queueOpen) {
		return Audience{}, errs.StaleAddr(topic)
	}
	if !state.is(queueTopic) {
		return Audience{}, errs.NoSubscribers(s.NameOf(topic))
	}
	return Audience{Shared: &s.queues[q].subscribers}, nil
}

// Resubscribe says that the change alters how a topic's messages are sent. Its broadcasts then look again,
// whether their receivers are on the topic's own list or not.
func (e *Edit) Resubscribe(topic msg.Addr) error {
	list, _, err := e.wiring.Receivers(e.Snapshot, topic, nil)
	for _, s := range list {
		e.audience = append(e.audience, s.Addr)
	}
	e.rerouted = true
	e.countListChange()
	return err
}

// Topics lists the topics' addresses.
func (v *View) Topics() (list []msg.Addr) {
	for q := range v.zlus {
		if state := v.queueState(q); state.is(queueTopic) {
			list = append(list, v.addrOf(q, state))
		}
	}
	return list
}
