package msgio

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/tables"
	"github.com/zcomrt/zcom/tables/tpf"
)

// Echo answers each data message with its own bytes, and an AM0SG block with its text.
func (r Reader) Echo(ctx context.Context, sys *zcom.System) error {
	r.Name = monitor.BareName(ctx, sys, r.Name)
	p, _, err := r.open(ctx, sys)
	if err != nil {
		return err
	}
	answer, err := newEchoer(sys, p)
	if err != nil {
		return errors.Join(err, p.Close())
	}
	r.Remark(fmt.Sprintf("answering on %q at %v", r.Name, p.Addr()))
	var last string // The last remark, which is not repeated: a sender's whole backlog will fail alike.
	name := monitor.NewNamer(sys).NameOf
	return r.readUntilDone(ctx, sys, p, func(m *zcom.Message) error {
		var why string
		switch err := answer(ctx, m); {
		case errors.Is(err, zcom.ErrStale), errors.Is(err, zcom.ErrNotFound):
			why = "that sender has gone"
		case errors.Is(err, zcom.ErrUnavailable), errors.Is(err, zcom.ErrTooLarge):
			why = err.Error()
		default:
			return err
		}
		if text := fmt.Sprintf("not answering %s: %s", name(m.From), why); text != last {
			last = text
			r.Remark(text)
		}
		return nil
	})
}

// newEchoer returns a function that answers a message with its own text, in the format that the message's
// application uses.
func newEchoer(sys *zcom.System, p *zcom.Program) (func(context.Context, *zcom.Message) error, error) {
	all, err := sys.Applications()
	takesBlocks := map[string]bool{}
	for _, a := range all {
		takesBlocks[a.Name] = a.RCAT.Flags&tables.RCATAM0SG != 0
	}
	return func(ctx context.Context, m *zcom.Message) error {
		if l := m.Login(); l == (zcom.Login{}) || !takesBlocks[l.Application()] {
			return p.Reply(ctx, m, m.Data)
		}
		block, err := tpf.DecodeAM0SG(m.Data)
		if err != nil {
			return err
		}
		block.Output = true
		return p.Route(ctx, m.RCPL().Reply(), tpf.AppendAM0SG(nil, block))
	}, err
}
