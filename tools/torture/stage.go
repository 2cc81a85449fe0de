package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
)

// answers takes the pool's size, the extension's and the far end's address.
const answers = `TTGEN
Configuration
Buffer-Pool %dM
Program-ZLU 96
Terminal-ZLU 128
Logical-Term 8
Physical-Term 8
Logical-Size %d
Transmit-Limit 48
Unack-Limit 8192
Interface-Definition
LOOPBACK 0
TCP 1
Port-Definition
Port 0:0
Port 0:1
Port 1:0 Connect "%v" Framing=len2 Logon
Terminal-Definition
Term 1 0:0 LOOP.TERM 0 0 0 0 0 0 0 "loop"
Term 2 1:0 TCP.TERM 0 0 0 0 0 0 0 "wire"
Pterm 0:0 LOOP.TERM 0 0
Lterm 3 LOOP.TERM 01 0 0 0 0 0 "till"
Pterm 0:1 LOOP.TERM 0 0
Lterm 4 LOOP.TERM 02 0 0 0 0 0 "stall"
Application-Definition
Application LEFT left
End$
`

const (
	loopZLU, wireZLU  = 1, 2
	tillZLU, stallZLU = 3, 4 // Each has a group to itself, but for the tinkers' terminals.
	loopPorts         = 2    // On interface 0.

	extensionAt   = 400 // In the LTT.
	extensionSize = 2048

	holdingQueue = 1

	heldLimit = 40
	noLimit   = math.MaxInt32 // Senders do not count against a limit that cannot be reached.
)

// What waits to be traded is kept short, for it must leave room in the pool for what it is traded for.
var limits = [programQueues]int{tight: 24, orders: 300, pooled: 300, second: 500, right: 200, jobs: 100, perishable: 500}

// address returns what Lookup knows q by.
func (q queue) address() string {
	switch q {
	case loop, held:
		return strconv.Itoa(loopZLU)
	case wire:
		return strconv.Itoa(wireZLU)
	case till:
		return strconv.Itoa(tillZLU)
	}
	return q.String()
}

// build makes the system.
func (s *supervisor) build() error {
	config, _, err := ttgen.Compile("torture.answ", fmt.Appendf(nil, answers, s.pool, extensionSize, s.farEnd.listener.Addr()))
	if err != nil {
		return err
	}
	if err := ldm.Create(s.at, config, shm.Private); err != nil {
		return err
	}
	if err := s.nameDataFolder(); err != nil {
		return err
	}
	return s.attached(s.furnish)
}

// nameDataFolder gives the system its data folder, if the run has one, for every zmon to write.
func (s *supervisor) nameDataFolder() error {
	if s.data == "" {
		return nil
	}
	a, err := ldm.Attach(s.at)
	if err != nil {
		return err
	}
	a.SetDataFolder(s.data)
	return a.Close()
}

func (s *supervisor) attached(do func(*zcom.System) error) error {
	system, err := zcom.Attach(s.at.System)
	if err != nil {
		return err
	}
	return errors.Join(do(system), system.Close())
}

// furnish makes the queues, the topic and the subscriptions.
func (s *supervisor) furnish(system *zcom.System) (err error) {
	var programs [programQueues]*zcom.Program
	for q := range programQueues {
		opts := []zcom.OpenOption{zcom.Limit(limits[q])}
		if s.data != "" && q.durable() { // Not Durable, whose sends can end with ErrNotSynced when zmon is killed.
			opts = append(opts, zcom.DurableWithin(time.Second))
		}
		if programs[q], err = system.Open(q.String(), opts...); err != nil {
			return err
		}
	}
	topic, err := system.Topic(news.String())
	if err != nil {
		return err
	}
	terminals, err := system.Terminals()
	if err != nil {
		return err
	}
	err = errors.Join(programs[left].Subscribe(topic), programs[right].Subscribe(topic))
	for _, t := range terminals {
		err = errors.Join(err, programs[left].Subscribe(t, zcom.Primary()), programs[right].Subscribe(t))
	}
	for _, t := range terminals[tillZLU-1:] {
		err = errors.Join(err, programs[mux].Subscribe(t, zcom.As(zcom.RoleInbound), zcom.Primary()),
			programs[muxOut].Subscribe(t, zcom.As(zcom.RoleOutbound)))
	}
	extension := make([]byte, extensionSize)
	s.ledger.noise.fill(extension, 0)
	return errors.Join(err, furnishMarket(system, &programs), system.UpdateLogical(terminals[loopZLU-1], extensionAt, extension),
		system.SetTerminalLimit(terminals[loopZLU-1], zcom.QueueHolding+holdingQueue, heldLimit))
}

// dismantle gives up what rightly takes pool memory once the workers have gone:
// lists of subscribers, and any status from a zmon that connected at the last moment.
func (s *supervisor) dismantle(system *zcom.System) error {
	terminals, err := system.Terminals()
	if err != nil {
		return err
	}
	for _, t := range terminals { // First, since left may be told of it.
		if err := system.DeleteTerminal(context.Background(), t); err != nil {
			return err
		}
	}
	for _, q := range []queue{mux, muxOut, left, right} {
		p, err := system.Open(q.String())
		if err != nil {
			return err
		}
		for m, err := p.TryRead(); !errors.Is(err, zcom.ErrEmpty); m, err = p.TryRead() {
			if err != nil {
				return err
			} else if m.Type != zcom.TypeStatus {
				s.report.add(duplicated, fmt.Sprintf("%d bytes came to %v after the last round", len(m.Data), q))
			}
		}
		if err := errors.Join(p.Subscribe(zcom.Events()), p.Unsubscribe(zcom.Events())); err != nil { // Clears out dead tinkers.
			return err
		}
	}
	return errors.Join(system.DeleteTopic(news.String()), s.dismantleMarket(system))
}
