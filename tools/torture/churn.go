package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/zcomrt/zcom"
)

// churnPlain churns a terminal that moves between ports.
func (t *tinker) churnPlain() error {
	return t.churn(zcom.TerminalConfig{ZLU: stallZLU + 1 + int(t.actor), Port: t.random.IntN(loopPorts)}, t.move)
}

// churnLogical churns a terminal that moves between the multiplexer's groups.
func (t *tinker) churnLogical() error {
	stall, err := t.stall()
	if err != nil {
		return err
	}
	either := func() zcom.Addr { return []zcom.Addr{t.addrs[till], stall}[t.random.IntN(2)] }
	config := zcom.TerminalConfig{ZLU: stallZLU + 1 + int(actors+t.actor), Beside: either(), Address: []byte{byte(t.actor)}}
	return t.churn(config, func(addr zcom.Addr) error { return t.system.Regroup(context.Background(), addr, either()) })
}

// churn adds a terminal of its own, moves it, and deletes it with output and requests on the way.
func (t *tinker) churn(config zcom.TerminalConfig, move func(zcom.Addr) error) error {
	ctx := context.Background()
	addr, err := t.system.Lookup(ctx, strconv.Itoa(config.ZLU)) // A predecessor may have left it.
	if errors.Is(err, zcom.ErrNotFound) {
		err = t.insist(func() (err error) {
			addr, err = t.system.AddTerminal(ctx, config)
			return err
		})
	}
	if err != nil {
		return err
	}
	send := func() error {
		for range t.some(4) {
			err := t.program.TrySend(addr, t.payload(t.random.Uint32(), terminalSize(t.random)))
			if err != nil && !errors.Is(err, zcom.ErrFull) && !errors.Is(err, zcom.ErrUnavailable) { // It may be disabled.
				return err
			}
		}
		return t.meddle(addr)
	}
	err = t.inTurn(func() error { return t.program.Subscribe(addr) }, send, func() error { return move(addr) }, t.listen, send,
		func() error { return t.system.DeleteTerminal(ctx, addr) })
	if err != nil {
		return err
	}
	if _, err := t.system.Terminal(addr); !errors.Is(err, zcom.ErrStale) {
		return errors.Join(fmt.Errorf("terminal %v is not stale once it is deleted", addr), err)
	}
	return nil
}
