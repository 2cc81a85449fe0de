package msgio

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// ErrEnough is what an Emit returns to end a Peek early, which is then no error.
var ErrEnough = errors.New("enough")

// Peek calls emit for each message in a queue's backlog, a topic's history or a terminal's waiting output, and
// consumes none. It attaches read-only, so it holds nobody up however long emit takes. If named is set, the messages'
// From and To are names for a person to read, where there are any, and not addresses.
func Peek(ctx context.Context, at queue.Location, addr string, named bool, emit Emit) error {
	core, err := ldm.Observe(at)
	if err != nil {
		return err
	}
	target, err := monitor.ResolveOne(ctx, at.System, core.LookupContext, addr, monitor.AnyAddr)
	if node := core.Tables().Header().HLCLND; err != nil && namesOtherNode(addr, node) {
		err = errors.New("a backlog can be seen only on its own node; run zmon peek there")
	}
	formatAddr := msg.Addr.String
	if named {
		formatAddr = core.NameOf
	}
	if err == nil {
		err = core.Backlog(target, func(w *queue.Waiting) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			m := fromBacklog(w, formatAddr)
			m.Topic = topicName(core, w.To)
			return emit(m)
		})
	}
	if errors.Is(err, ErrEnough) {
		err = nil
	}
	return errors.Join(monitor.WordInterrupt(err), core.Close())
}

// topicName returns the name of a topic of this node, or "" for any other address. The caller must have entered.
func topicName(core *ldm.Attachment, addr msg.Addr) string {
	if addr == 0 || !core.IsTopic(addr) {
		return ""
	}
	return core.QueueName(addr)
}

func namesOtherNode(addr string, local uint16) bool {
	node, _, qualified := strings.Cut(addr, ":")
	n, err := strconv.ParseUint(node, 10, 16)
	return qualified && err == nil && n != 0 && uint16(n) != local
}
