package logon

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables/tpf"
)

// sessionBits masks the part of a session's number that an RCPL carries.
const sessionBits = 1<<24 - 1

// RCPL returns the routing control parameter list of input that the log processor has routed, or else the zero
// RCPL. The origin's fourth byte is the terminal's node or, for a terminal in the RVT, a count of its sessions.
func RCPL(m *msg.Message) (r tpf.RCPL) {
	l := LoginOf(m)
	if l == (Login{}) {
		return r
	}
	lniata := LNIATA(l.Terminal)
	r.Destination = tpf.Application(l.Application(), l.stamp&stampEBCDIC != 0)
	r.Origin = tpf.Address{lniata[0], lniata[1], lniata[2], byte(l.Terminal.Node())}
	if l.stamp&stampSNA != 0 {
		r.Origin[3] = byte(m.Session / 2)
	}
	if r.Control = [4]byte{0, byte(m.Session >> 16), byte(m.Session >> 8), byte(m.Session)}; m.Redelivered {
		r.Control[0] = tpf.Redelivered
	}
	return r
}

// Route sends an AM0SG block where r says, as TPF's ROUTC does. An application gets the
// whole block, and a terminal or the log processor only its text.
func (c Client) Route(ctx context.Context, r tpf.RCPL, block []byte, opts msg.SendOptions) error {
	m, err := tpf.DecodeAM0SG(block)
	if err != nil {
		return errs.Invalid.Errorf("%w; make it with tpf.AppendAM0SG", err)
	}
	to, data, name := msg.LogProcessor, m.Text, r.Destination.Name()
	err = c.lp.query(func(s view) (err error) {
		switch name {
		case Name:
		case "":
			to, opts.Session, err = s.terminalFor(r)
		default:
			data = block
			to, err = s.editorOf(name)
		}
		return err
	})
	switch {
	case err != nil:
		return err
	case name == "" && r.Control[0]&tpf.Unsolicited != 0:
		return c.notify(to, opts.Session, data)
	}
	return c.p.Send(ctx, to, data, opts)
}

// terminalFor returns r's destination, and the latest of its sessions that has the low bits that r carries.
func (s view) terminalFor(r tpf.RCPL) (to msg.Addr, session uint32, err error) {
	t, err := s.terminalWith(r.Destination.LNIATA())
	if low := uint32(r.Control[1])<<16 | uint32(r.Control[2])<<8 | uint32(r.Control[3]); err == nil && low != 0 {
		now := s.LastSession(t)
		session = now - (now-low)&sessionBits
	}
	return t.Addr, session, err
}

func (s view) editorOf(name string) (msg.Addr, error) {
	ant, err := s.needApplication(name)
	if err != nil {
		return 0, err
	}
	app, err := s.application(ant)
	if err == nil && (!app.active || app.editor == 0) {
		err = errs.Unavailable.Errorf("application %s is stopped, or its queue has been deleted; start it first", name)
	}
	return app.editor, err
}
