package ldm

import (
	"context"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/logon"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// Lookup is LookupContext with no deadline but a remote node's timeout.
func (a *Attachment) Lookup(text string) (msg.Addr, error) {
	return a.LookupContext(context.Background(), text)
}

// LookupContext finds "NAME", "17", "2:NAME" or "2:17".
func (a *Attachment) LookupContext(ctx context.Context, text string) (msg.Addr, error) {
	number, name, err := cutNode(text)
	if err != nil {
		return 0, err
	} else if a.Here(number) {
		return a.lookupHere(name)
	}
	r, err := a.ask(ctx, number, question{Verb: "lookup", Name: name})
	if err != nil {
		return 0, err
	} else if len(r.Addrs) != 1 || r.Addrs[0].Node() != number {
		return 0, errAnswer(number)
	}
	return r.Addrs[0], nil
}

// cutNode takes any node number off a name or a pattern. It is 0 if there is none.
func cutNode(text string) (node uint16, rest string, err error) {
	before, rest, qualified := strings.Cut(text, ":")
	if !qualified {
		return 0, text, nil
	}
	number, err := strconv.ParseUint(before, 10, 16)
	if err != nil {
		return 0, "", errs.Invalid.Errorf("%q is not an address: before the colon comes a node number, as in 2:AUTH", text)
	}
	return uint16(number), rest, nil
}

func (a *Attachment) lookupHere(text string) (msg.Addr, error) {
	if err := a.Enter(false); err != nil {
		return 0, err
	}
	defer a.Leave()
	if text == "" {
		return 0, errs.Invalid.New("the address is empty; give a program's name or a ZLU number")
	}
	if addr, err := a.Find(text); addr != 0 || err != nil {
		return addr, err
	}
	if zlu, err := strconv.ParseUint(text, 10, 16); err == nil {
		if addr, err := a.Terminals.Numbered(uint16(zlu)); addr != 0 || err != nil {
			return addr, err
		}
		return 0, errs.NotFound.Errorf("ZLU %d is not in use; zmon show programs lists those that are", zlu)
	}
	if addr := a.featureNamed(text); addr != 0 {
		return addr, nil
	}
	return 0, errs.NotFound.Errorf("system %q has no program named %q; "+
		"zmon show programs lists those it has, and zmon open makes one", a.System, text)
}

// featureNamed returns the address of the LTERM, access point or log processor that has a name, or 0.
func (a *Attachment) featureNamed(name string) msg.Addr {
	if name == logon.Name && a.Logons.Present() {
		return msg.LogProcessor
	}
	return a.Terminals.View(queue.Snapshot{View: &a.View}).FindLTERM(name) // Their names never change.
}

// NameOf says what addr is, for a message to a user.
func (a *Attachment) NameOf(addr msg.Addr) string { return a.Terminals.NameOf(addr) }

// QueueNameOn is QueueName for any node.
func (a *Attachment) QueueNameOn(ctx context.Context, addr msg.Addr) (string, error) {
	if a.Remote(addr) {
		r, err := a.ask(ctx, addr.Node(), question{Verb: "name", Addr: addr})
		return r.Name, err
	} else if err := a.Enter(false); err != nil {
		return "", err
	}
	defer a.Leave()
	return a.QueueName(addr), nil
}
