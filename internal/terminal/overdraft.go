package terminal

import (
	"context"
	"sync"

	"github.com/zcomrt/zcom/internal/queue"
)

// The log processor replies from the goroutine that reads a terminal's connection. If that waited for room in
// the terminal's output, a host that takes no more until its own data is read would deadlock with it. So a few
// replies may pass the terminal's limits. Further ones wait, which holds back a terminal that never reads them.

// maxOverdraft is in outputUnits. A reply of the usual length takes one.
const maxOverdraft = 16

// An overdraft is the replies to one PTT that were let pass its limits, until all of them are complete.
type overdraft struct {
	units uint32
	until uint32 // The PTT's count of completed output by which they are.
}

// overdrafts has each PTT's overdraft, by index.
type overdrafts struct {
	mu    sync.Mutex
	byPTT map[int]overdraft
}

// SendReply sends one of the log processor's replies to the terminal t.
func (c *Client) SendReply(ctx context.Context, t Ref, reply queue.Item) (queue.Receipt, error) {
	if !c.serving { // A multiplexer reads no connection.
		return c.p.SendItem(ctx, reply)
	}
	counts := &c.ts.states[t.PTTIndex].messages[reply.Header.Output.Priority]
	d := c.overdrafts.get(t.PTTIndex)
	if left := int(int32(d.until - counts.out.Load())); left <= 0 || left > counts.level() { // The second is for a reused PTT.
		d.units = 0
	}
	d.units += c.ts.outputCost(len(reply.Data))
	reply.Header.Output.Overdraft = d.units <= maxOverdraft
	receipt, err := c.p.SendItem(ctx, reply)
	if err == nil && reply.Header.Output.Overdraft {
		d.until = counts.in.Load()
		c.overdrafts.set(t.PTTIndex, d)
	}
	return receipt, err
}

func (o *overdrafts) get(ptt int) overdraft {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.byPTT[ptt]
}

func (o *overdrafts) set(ptt int, d overdraft) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byPTT == nil {
		o.byPTT = map[int]overdraft{}
	}
	o.byPTT[ptt] = d
}
