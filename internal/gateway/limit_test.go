package gateway_test

import (
	"crypto/tls"
	"errors"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestTransmitLimitSuspendsTheWriter(t *testing.T) {
	for name, monitored := range map[string]bool{"with a monitor": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := build(t, plan{settings: "Transmit-Limit 2", terminals: 2})
			if monitored {
				s.start()
			}
			to := s.addr(1)
			s.Send(s.app, to, "a", "b")
			rig.Fails(t, s.app.TrySend(to, nil), zcom.ErrFull)
			writer := rig.Blocked(t, func() error { return s.app.Send(s.Ctx, to, []byte("c")) })
			rig.OK(t, s.app.TrySend(s.addr(2), nil))
			for range 3 {
				rig.OK(t, s.app.TrySend(to, []byte("express"), zcom.Express()))
			}
			rig.OK(t, s.app.TrySend(to, []byte("low"), zcom.LowPriority()))
			if !monitored {
				s.start()
			}
			s.settle()
			rig.Equal(t, "waiting", s.terminal(1).Queued, 6)
			p := s.call(1)
			p.hear("express", "express", "express", "a", "b")
			rig.OK(t, writer.Wait())
			if next, _ := p.read(); next == "low" {
				p.hear("c")
			} else {
				rig.Equal(t, "the next", next, "c")
				p.hear("low")
			}
		})
	}
}

func TestUnackLimitBoundsWhatTheDriverHas(t *testing.T) {
	s := serve(t, plan{settings: "Unack-Limit 1000"})
	var sent []string
	for n := range 30 {
		sent = append(sent, text(n, 400))
	}
	sent = append(sent, text(0, 5000)) // One message always fits.
	s.Send(s.app, s.addr(1), sent...)
	s.settle()
	s.call(1).hear(sent...)
	s.until("the driver has nothing", func() bool { return s.terminal(1).Queued == 0 })
	q := s.terminal(1).PTT.PTTXQC
	rig.Equal(t, "most with the driver, ever with it, with it now", [...]uint32{q.QMMAX, q.QTMSG, q.QBYTES}, [...]uint32{2, 31, 0})
}

func TestUnackLimitOfZeroShutsAllButExpress(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	rig.OK(t, s.Sys.SetTerminalLimit(s.addr(1), zcom.QueueUnacknowledged, 0))
	s.send(1, "held")
	s.send(1, "express", zcom.Express(), waiting)
	p.hear("express")
	rig.Equal(t, "waiting", s.terminal(1).PTT.PTTXQA.QNMSG, 1)
	rig.OK(t, s.Sys.SetTerminalLimit(s.addr(1), zcom.QueueUnacknowledged, 100))
	p.hear("held")
}

// A loopback terminal that is deactivated is a connection stalled at a known byte.
func TestPortLimitHoldsBackThePortsOtherTerminals(t *testing.T) {
	for name, free := range map[string]func(*site){
		"until the stall ends": func(s *site) {
			s.control(loop, zcom.RequestActivate)
			s.input(loop, text(0, 900))
		},
		"until it is raised": func(s *site) { rig.OK(s.t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Interface: 1, Limit: 2000})) },
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, plan{settings: "Port-Limit 1000"})
			s.control(loop, zcom.RequestDeactivate)
			s.send(loop, text(0, 900))
			s.until("the driver has it", func() bool { return s.port(1, 0).Unacknowledged == 900 })
			s.send(loop+1, text(1, 100))
			s.input(loop+1, text(1, 100))
			s.send(loop+1, text(2, 101))
			s.send(loop+1, text(3, 500), zcom.Express())
			s.input(loop+1, text(3, 500))
			p := s.call(1) // On another port.
			s.send(1, text(4, 500))
			p.hear(text(4, 500))
			s.Drain(s.app)
			free(s)
			s.input(loop+1, text(2, 101))
		})
	}
}

func TestTerminalThatIsDownLeavesPoolForOthers(t *testing.T) {
	s := serve(t, plan{terminals: 2, settings: "Buffer-Pool 1M"})
	p := s.call(1)
	var sent []string
	for {
		next := text(len(sent), 1024-72)
		err := s.app.TrySend(s.addr(2), []byte(next), zcom.Express())
		if errors.Is(err, zcom.ErrFull) {
			break
		}
		rig.OK(t, err)
		sent = append(sent, next)
		s.settle()
	}
	rig.Equal(t, "messages of 1 KiB", len(sent), (int(s.Status().Pool.Share)/1024+1)/2)
	s.send(1, text(0, 65535))
	p.hear(text(0, 65535))
	s.call(2).hear(sent...)
}

func TestSmallPoolEchoesLongMessagesAndFloods(t *testing.T) {
	s := serve(t, plan{terminals: 5, settings: "Buffer-Pool 200000"})
	s.echo()
	long := dial(t, s.address)
	for n := range 20 {
		long.ask(text(n, 65535))
	}
	var tasks []*rig.Task
	for _, size := range []int{8000, 8000, 600, 10} {
		p, count := dial(t, s.address), min(2000, 2_000_000/size)
		tasks = append(tasks, p.flood(count, size), rig.Go(t, func() (err error) {
			for n := 0; n < count && err == nil; n++ {
				err = p.check(text(n, size))
			}
			return err
		}))
	}
	for _, task := range tasks {
		rig.OK(t, task.Wait())
	}
}

// TLS output is never written at once, so all of it is spooled.
func TestOutputGoesWhenThePoolHasNoRoomForACopy(t *testing.T) {
	s, pki := serve(t, plan{settings: "Buffer-Pool 200000"}), newAuthority(t)
	rig.OK(t, s.Sys.SetPort(s.Ctx, pki.port(0, s.address)))
	p := pki.dial(s.address, new(tls.Config))
	s.status(1, up)
	s.Send(s.app, s.Queue("HOARD"), text(0, 90000))
	for n := range 5 {
		s.send(1, text(n, 60000))
		p.hear(text(n, 60000))
	}
}

func TestGatewayEndsWithTheSystemThoughThePoolIsFull(t *testing.T) {
	s := build(t, plan{settings: "Buffer-Pool 200000"})
	s.Send(s.app, s.Queue("HOARD"), text(0, 90000))
	s.send(1, text(0, 60000))
	monitor := s.spawn()
	s.until("the monitor has the output in hand", func() bool { return s.terminal(1).PTT.PTTXQA.QTMSG == 1 })
	s.Stop()
	monitor.Await("ended")
}

func TestFrameThatThePoolCouldNeverHoldIsTooLong(t *testing.T) {
	s := serve(t, plan{settings: "Buffer-Pool 65536"})
	s.call(1).say(text(0, 65535))
	s.status(1, down+tooLong)
	rig.Equal(t, "remarks", len(s.said("Buffer-Pool")), 1)
}

func TestStalledOutputInAFullPool(t *testing.T) {
	const count, size = 20, 60000
	for name, freed := range map[string]bool{"until there is room": true, "until the caller goes": false} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, plan{terminals: 2, settings: "Buffer-Pool 200000"})
			p, other, hoard, to := s.call(1), s.call(2), s.Open("HOARD"), s.addr(1)
			s.Send(s.app, hoard.Addr(), text(0, 90000))
			sender := rig.Go(t, func() (err error) {
				for n := 0; n < count && err == nil; n++ {
					err = s.app.Send(s.Ctx, to, []byte(text(n, size)))
				}
				return err
			})
			s.until("the driver has some", func() bool { return s.terminal(1).PTT.PTTXQC.QNMSG > 0 })
			if freed {
				s.Drain(hoard, text(0, 90000))
			} else {
				p.reset()
			}
			s.send(2, "other")
			other.hear("other")
			for n := 0; freed && n < count; n++ {
				p.hear(text(n, size))
			}
			rig.OK(t, sender.Wait())
			s.until("nothing waits", func() bool { return s.terminal(1).Queued == 0 })
			ptt := s.terminal(1).PTT
			rig.Equal(t, "sent and failed", ptt.PTTXCT+ptt.PTERCT, count)
		})
	}
}
