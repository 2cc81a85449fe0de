package side

import (
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
)

const topicName = "NEWS"

func subscriberName(index int) string { return fmt.Sprint("SUBSCRIBER-", index) }

// openFan makes l a subscriber's link, or the publisher's.
func openFan(l zcomLink) (link, error) {
	if l.spec.Role == Source {
		return &fanLink{zcomLink: l}, nil
	}
	if l.spec.Transport == ZcomTopic {
		topic, err := l.system.Topic(topicName)
		if err == nil {
			err = l.program.Subscribe(topic)
		}
		if err != nil {
			return nil, errors.Join(err, l.Close())
		}
	}
	return &l, nil
}

// fanLink writes a message once, and sends it to the topic or else to each subscriber.
type fanLink struct {
	zcomLink
	senders []*zcom.Sender
}

func (l *fanLink) connect() error {
	if l.spec.Transport == ZcomTopic {
		return l.add(topicName)
	}
	for i := range l.spec.Subscribers {
		if err := l.add(subscriberName(i)); err != nil {
			return err
		}
	}
	return nil
}

func (l *fanLink) add(name string) error {
	to, err := l.system.Lookup(l.ctx, name)
	if err != nil {
		return err
	}
	sender, err := l.program.Sender(to)
	l.senders = append(l.senders, sender)
	return err
}

func (l *fanLink) send(s payload.Stamp) error {
	message := l.write(s)
	for _, sender := range l.senders {
		if err := sender.Send(l.ctx, message); err != nil {
			return err
		}
	}
	return nil
}
