package side

import (
	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
)

// txLink commits each message in a transaction of its own, and reuses one Tx.
type txLink struct {
	zcomLink
	tx *zcom.Tx
}

func (l *txLink) connect() error { return l.findPeer() }

func (l *txLink) send(s payload.Stamp) error {
	if err := l.tx.Put(l.to, l.write(s)); err != nil {
		return err
	}
	return l.tx.Commit(l.ctx)
}

// relayLink is Echo's, between a Source and the subscribers. In one transaction it
// acknowledges the message in hand and sends one to each of them.
type relayLink struct {
	zcomLink
	tx      *zcom.Tx
	outputs []zcom.Addr
}

func (l *relayLink) connect() (err error) {
	l.outputs = make([]zcom.Addr, l.spec.Subscribers)
	for i := range l.outputs {
		if l.outputs[i], err = l.system.Lookup(l.ctx, subscriberName(i)); err != nil {
			return err
		}
	}
	l.receiver, err = l.program.Receiver()
	return err
}

func (l *relayLink) send(s payload.Stamp) error {
	message := l.write(s)
	for _, to := range l.outputs {
		if err := l.tx.Put(to, message); err != nil {
			return err
		}
	}
	if err := l.tx.Ack(l.receiver); err != nil {
		return err
	}
	return l.tx.Commit(l.ctx)
}

// txLinkFor gives transactions to the one role that commits.
func txLinkFor(l zcomLink) link {
	switch {
	case l.spec.Role == Echo:
		return &relayLink{zcomLink: l, tx: l.program.Begin()}
	case l.spec.Role == Source && l.spec.Subscribers == 0:
		return &txLink{l, l.program.Begin()}
	}
	return &l
}
