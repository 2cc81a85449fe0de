package terminal

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A PortConfig holds a port's settings.
type PortConfig struct {
	Interface, Number             int
	Listen, Connect               string
	Framing                       string
	LocalSelector, RemoteSelector string
	OnDrop                        string
	Disabled                      bool
	Logon                         bool
	Limit                         int
	Timeout                       time.Duration
	TLS                           bool
	Certificate, Key, Authority   string
}

// ConfigOf returns the settings in a port's record.
func ConfigOf(p *tables.Port) PortConfig {
	c := PortConfig{
		Interface: int(p.Interface), Number: int(p.Number), Disabled: p.Flags&tables.PortDisabled != 0,
		Limit: int(p.Limit), Timeout: time.Duration(p.Timeout) * time.Second, TLS: p.Flags&tables.PortTLS != 0,
		Certificate: tables.Text(p.Certificate[:]), Key: tables.Text(p.Key[:]), Authority: tables.Text(p.Authority[:]),
	}
	c.Logon = p.Flags&tables.PortLogon != 0
	c.LocalSelector, c.RemoteSelector = string(p.LocalSelector.Bytes()), string(p.RemoteSelector.Bytes())
	if keep := p.Flags&tables.PortKeep != 0; keep != (p.Kind == tables.PortConnect) {
		c.OnDrop = map[bool]string{true: "keep", false: "discard"}[keep]
	}
	switch p.Kind {
	case tables.PortListen:
		c.Listen, c.Framing = tables.Text(p.Address[:]), p.Framing.String()
	case tables.PortConnect:
		c.Connect, c.Framing = tables.Text(p.Address[:]), p.Framing.String()
	}
	return c
}

func (s View) findPort(iface, number int) (int, error) {
	for i := range s.Tables.Ports() {
		p := &s.Tables.Ports()[i]
		if kind := get(s, &p.Kind); kind != 0 && kind != tables.PortSubchannel &&
			int(get(s, &p.Interface)) == iface && int(get(s, &p.Number)) == number {
			return i, nil
		}
	}
	return 0, errs.NotFound.Errorf("there is no port %d:%d; zmon show ports lists them", iface, number)
}

// Port returns a copy of a port's record.
func (ts *Terminals) Port(iface, number int) (port tables.Port, err error) {
	err = ts.Query(func(s View) error {
		i, err := s.findPort(iface, number)
		if err == nil {
			port = get(s, &s.Tables.Ports()[i])
		}
		return err
	})
	return port, err
}

// SetPort adds a port or replaces its settings. If a monitor is running and cannot
// open the port, the settings stand and the error says why.
func (ts *Terminals) SetPort(ctx context.Context, c PortConfig) error {
	err := ts.request(ctx, func(e Edit) (Event, error) {
		ifts, ports := ts.core.Tables.IFTs(), ts.core.Tables.Ports()
		if c.Interface < 0 || c.Interface >= len(ifts) || ifts[c.Interface].Type == tables.InterfaceUndefined {
			return Event{}, errs.NotFound.Errorf("there is no interface %d; zmon show interfaces lists them", c.Interface).WithCode(errs.CodeInterface)
		}
		ift := &ifts[c.Interface]
		i, absent := e.findPort(c.Interface, c.Number)
		if absent != nil {
			if c.Number < 0 || c.Number >= int(ift.MaxPorts) {
				return Event{}, errs.Invalid.Errorf("interface %d has ports 0 to %d, so there can be no port %d", c.Interface, ift.MaxPorts-1, c.Number)
			}
			if i = slices.IndexFunc(ports, func(p tables.Port) bool { return p.Kind == 0 }); i < 0 {
				return Event{}, errs.Full.Errorf("all %d entries for ports are in use; reserve more with Spare-Ports in the answer file", len(ports))
			}
		}
		if err := checkSettable(&ports[i]); err != nil {
			return Event{}, err
		}
		if err := ts.logins.Require(); err != nil && c.Logon && ports[i].Flags&tables.PortLogon == 0 {
			return Event{}, err
		}
		var err error
		alter(e, &ports[i], func(p *tables.Port) { err = c.fill(p, ift.Type, ts.core.Tables.Header().HIPLIM) })
		return Event{ClassPort, int32(c.Interface<<8 | c.Number)}, err
	})
	if err != nil {
		return err
	}
	if p, err := ts.Port(c.Interface, c.Number); err == nil && p.Kind == tables.PortListen && p.State == tables.PortDown && !c.Disabled {
		return errs.Unavailable.Errorf("port %d:%d is set, but cannot be opened yet: %s", c.Interface, c.Number, tables.Text(p.Problem[:]))
	}
	return nil
}

// checkSettable refuses a port that KDCDEF statements define.
func checkSettable(p *tables.Port) error {
	switch p.Kind {
	case tables.PortListener:
		return errs.Invalid.Errorf("port %d:%d is %s; restart, stop or start it with zmon listener, or change its KDCDEF statements",
			p.Interface, p.Number, ListenerName(int(p.ListenerID), p.Framing == tables.FramingUSP))
	case tables.PortLogical:
		return errs.Invalid.Errorf("port %d:%d holds the LTERMs that have no connection, and has no settings; choose another port", p.Interface, p.Number)
	}
	return nil
}

func (c *PortConfig) fill(p *tables.Port, iface tables.InterfaceType, limit uint32) error {
	if err := queue.CheckLimit(c.Limit); err != nil {
		return err
	}
	if c.Timeout != 0 && (c.Timeout < time.Second || c.Timeout > math.MaxInt32*time.Second) {
		return errs.Invalid.Errorf("a port cannot have a timeout of %v; give a second or more", c.Timeout)
	}
	keep, known := map[string]bool{"": c.Connect != "", "keep": true, "discard": false}[c.OnDrop]
	if !known {
		return errs.Invalid.Errorf(`OnDrop cannot be %q; use "keep" or "discard"`, c.OnDrop)
	}
	p.Interface, p.Number = uint16(c.Interface), uint8(c.Number)
	p.Limit, p.Timeout = cmp.Or(uint32(c.Limit), limit), cmp.Or(uint32(c.Timeout/time.Second), tables.DefaultPortTimeout)
	p.Flags = 0
	for bit, on := range map[uint16]bool{
		tables.PortLogon: c.Logon, tables.PortKeep: keep, tables.PortDisabled: c.Disabled,
		tables.PortTLS: c.TLS || c.Certificate+c.Key+c.Authority != "",
	} {
		if on {
			p.Flags |= bit
		}
	}
	if err := c.fillSelectors(p); err != nil {
		return err
	}
	switch {
	case iface == tables.InterfaceTCP:
		return c.fillTCP(p)
	case c.Listen+c.Connect+c.Framing != "" || p.Flags&tables.PortTLS != 0:
		return errs.Invalid.Errorf("an address, a framing and TLS need a TCP interface, and interface %d is %v", c.Interface, iface)
	case iface == tables.InterfaceLoopback:
		p.Kind = tables.PortLoopback
	default:
		p.Kind = tables.PortCard
	}
	return nil
}

func (c *PortConfig) fillSelectors(p *tables.Port) error {
	if c.LocalSelector+c.RemoteSelector != "" && c.Framing != tables.FramingRFC1006.String() {
		return errs.Invalid.New("only the framing rfc1006 has T-selectors; choose that, or leave them out")
	}
	for field, selector := range map[*tables.Selector]string{&p.LocalSelector: c.LocalSelector, &p.RemoteSelector: c.RemoteSelector} {
		if len(selector) > len(field.Data) {
			return errs.Invalid.Errorf("the T-selector %q has %d bytes; use at most %d", selector, len(selector), len(field.Data))
		}
		if selector != string(field.Bytes()) {
			*field = tables.Selector{Length: uint8(len(selector)), Text: selector != "" && !strings.ContainsFunc(selector, unprintable)}
			copy(field.Data[:], selector)
		}
	}
	return nil
}

func unprintable(r rune) bool { return r < ' ' || r > '~' }

func (c *PortConfig) fillTCP(p *tables.Port) error {
	if (c.Listen == "") == (c.Connect == "") {
		return errs.Invalid.New("a TCP port either listens or connects; give one address")
	}
	if p.Kind = tables.PortListen; c.Listen == "" {
		p.Kind = tables.PortConnect
	}
	address, err := tables.ParseAddress(c.Listen+c.Connect, "")
	if err != nil {
		return errs.Invalid.Errorf(`the address %q %w; write it like "127.0.0.1:7001"`, c.Listen+c.Connect, err)
	}
	if address != tables.Text(p.Address[:]) {
		p.File, p.Line = [256]byte{}, 0 // The address no longer comes from the answer file.
	}
	tables.SetText(p.Address[:], address)
	framing := slices.Index([]string{"line", "len2", "len4", "usp", "rfc1006"}, cmp.Or(c.Framing, "line"))
	if framing < 0 {
		return errs.Invalid.Errorf("there is no framing %q; use line, len2, len4, usp or rfc1006", c.Framing)
	}
	p.Framing = tables.FramingLine + tables.Framing(framing)
	for field, path := range map[*[256]byte]string{&p.Certificate: c.Certificate, &p.Key: c.Key, &p.Authority: c.Authority} {
		if path != "" {
			path, err = filepath.Abs(path)
		}
		if err != nil || len(path) >= len(field) {
			return errs.Invalid.Errorf("the full path of %q must have at most %d bytes", path, len(field)-1)
		}
		tables.SetText(field[:], path)
	}
	if err := p.CheckTLS(); err != nil {
		return errs.Invalid.Wrap(err)
	}
	return nil
}

// A ListenerAction is what ControlListener does.
type ListenerAction int

// The actions.
const (
	ListenerRestart ListenerAction = iota + 1 // Stop it, if it is running, and start it.
	ListenerStop
	ListenerStart
)

// ListenerName names a listener in messages.
func ListenerName(id int, socket bool) string {
	if socket {
		return fmt.Sprint("SOCKET listener ", id)
	}
	return fmt.Sprint("listener ", id)
}

func (s View) findListener(id int, socket bool) (int, error) {
	for i := range s.Tables.Ports() {
		p := &s.Tables.Ports()[i]
		if get(s, &p.Kind) == tables.PortListener && int(get(s, &p.ListenerID)) == id && (get(s, &p.Framing) == tables.FramingUSP) == socket {
			return i, nil
		}
	}
	return 0, errs.NotFound.Errorf("there is no %s; zmon show listeners lists them", ListenerName(id, socket))
}

// ControlListener restarts, stops or starts all the addresses that have one listener ID. SOCKET listeners have IDs
// of their own. If a running monitor cannot open one of the addresses, the change stands and the error says why.
func (ts *Terminals) ControlListener(ctx context.Context, id int, socket bool, action ListenerAction) error {
	if action < ListenerRestart || action > ListenerStart {
		return errs.Invalid.Errorf("%d is not an action; restart, stop or start the listener", action)
	}
	var port *tables.Port
	err := ts.request(ctx, func(e Edit) (Event, error) {
		i, err := e.findListener(id, socket)
		if err != nil {
			return Event{}, err
		}
		port = &ts.core.Tables.Ports()[i]
		flags := port.Flags &^ tables.PortDisabled
		if action == ListenerStop {
			flags |= tables.PortDisabled
		}
		set(e, &port.Flags, flags)
		// A stop raises Restarts too, so that connections drop even if the monitor sees only the next start.
		if action != ListenerStart {
			set(e, &port.Restarts, port.Restarts+1)
		}
		return Event{ClassPort, int32(port.Interface)<<8 | int32(port.Number)}, nil
	})
	if err != nil || action == ListenerStop {
		return err
	}
	var now tables.Port
	if ts.Query(func(s View) error { now = get(s, port); return nil }) == nil && now.State == tables.PortDown {
		return errs.Unavailable.Errorf("%s is started, but not all of it can be opened yet: %s", ListenerName(id, socket), tables.Text(now.Problem[:]))
	}
	return nil
}
