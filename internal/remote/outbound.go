package remote

import (
	"context"

	"github.com/zcomrt/zcom/internal/msg"
)

// Await waits until lanes may have messages, and appends their numbers to lanes.
func (d *Daemon) Await(ctx context.Context, lanes []uint16) ([]uint16, error) {
	return d.outbound.Await(ctx, lanes)
}

// Load copies a lane's first messages over payload: up to limit bytes, or one message of any
// size. If it finds none that may go, Await will give the lane again when there are.
func (d *Daemon) Load(lane uint16, limit int, payload []byte) (b Batch, found bool, err error) {
	b.Payload = payload[:0]
	b.RemoteHead, found, err = d.outbound.Load(lane, func(m *msg.Message) bool {
		if len(b.Payload) > 0 && len(b.Payload)+payloadHeader+payloadEnvelope+len(m.Data) > limit {
			return false
		}
		b.Payload = appendPayload(b.Payload, &d.core.View, m)
		return true
	})
	return b, found, err
}

// Settle consumes the messages before number next in b's lane, which their node has taken by link.
func (d *Daemon) Settle(b *Batch, next uint32, link int) error {
	messages, bytes, err := d.outbound.Settle(b.RemoteHead, next)
	if p, unknown := d.core.Peer(b.To.Node()); messages > 0 && unknown == nil {
		d.peers[p.Index].countTraffic(link, false, messages, bytes)
	}
	return err
}

// Stall records whether b's lane is stuck, and so not to count against other senders.
func (d *Daemon) Stall(b *Batch, stuck bool) { d.outbound.Stall(b.RemoteHead, stuck) }
