package gateway_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const (
	doTimingMark, wontTimingMark = "\xff\xfd\x06", "\xff\xfc\x06"
	interruptProcess, dataMark   = "\xff\xf4", "\xff\xf2"
)

// urgent sends stream, with its last byte as TCP's urgent data, and waits until that has arrived.
func (p *peer) urgent(stream string) {
	p.t.Helper()
	raw, err := p.Conn.(*net.TCPConn).SyscallConn()
	rig.OK(p.t, err)
	rig.OK(p.t, raw.Control(func(fd uintptr) { err = unix.Send(int(fd), []byte(stream), unix.MSG_OOB) }))
	rig.OK(p.t, err)
	p.awaitAcknowledgement()
}

func (p *peer) awaitAcknowledgement() {
	p.t.Helper()
	raw, err := p.Conn.(*net.TCPConn).SyscallConn()
	rig.OK(p.t, err)
	child.Until(p.t, "all is acknowledged", func() bool {
		var queued int
		rig.OK(p.t, raw.Control(func(fd uintptr) { queued, err = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) }))
		rig.OK(p.t, err)
		return queued == 0
	})
}

func TestTelnetOptionsAreRefusedWithoutALoop(t *testing.T) {
	for _, layer := range []string{"TCP", "TLS"} {
		t.Run(layer, func(t *testing.T) {
			s, pki := serve(t, plan{}), newAuthority(t)
			s.echo()
			var p *peer
			if layer == "TLS" {
				rig.OK(t, s.Sys.SetPort(s.Ctx, pki.port(0, s.address)))
				p = pki.dial(s.address, &tls.Config{})
			} else {
				p = dial(t, s.address)
			}
			p.write("\xff\xfb\x18")
			p.raw("\xff\xfe\x18") // It comes with no output to carry it.
			p.write("\xff\xfc\x18\xff\xfe\x01a\xff\xff\r\x00")
			p.raw("a\xff\xff\r\n")
			for range 100 { // A client ignores all output that precedes this answer.
				p.write(interruptProcess + doTimingMark + "b\r\n")
				p.raw(wontTimingMark + "b\r\n")
			}
		})
	}
}

func TestTelnetAnswersGoBetweenMessages(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	p.write("\xff\xf1\r\n")
	s.input(1, "")
	backlog, answers := s.stall(1), 0
	for _, want := range backlog {
		p.write(doTimingMark + "heard\r\n")
		s.input(1, "heard") // Input does not wait for the answer to be written.
		got, err := p.read()
		rig.OK(t, err)
		for ; strings.HasPrefix(got, wontTimingMark); answers++ {
			got = got[len(wontTimingMark):]
		}
		rig.Equal(t, "the message is whole", got == want+"\r", true)
	}
	p.raw(strings.Repeat(wontTimingMark, len(backlog)-answers))
}

func TestTelnetCallerWhoAsksAndNeverReadsIsDropped(t *testing.T) {
	s := serve(t, plan{options: "Timeout=1"})
	p := dialNarrow(t, s.address)
	s.status(1, up)
	flood := rig.Go(t, func() (err error) {
		for err == nil {
			_, err = io.WriteString(p, strings.Repeat(doTimingMark, 1000))
		}
		return err
	})
	s.status(1, down+timedOut)
	rig.Equal(t, "remarks", len(s.said("took no output")), 1)
	if taken := s.terminal(1).PTT.PTRXCT; taken > 100_000 { // The kernel holds about 50,000 answers.
		t.Errorf("%d commands were taken", taken)
	}
	rig.Equal(t, "the flood hung", errors.Is(flood.Wait(), os.ErrDeadlineExceeded), false)
}

func TestTelnetSynch(t *testing.T) {
	// Clients differ in which of the mark's two bytes is the urgent one.
	for name, cut := range map[string]int{"IAC is urgent": 1, "DM is urgent": 2} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, plan{})
			control := s.subscriber("CONTROL", zcom.As(zcom.RoleControl))
			p := s.call(1)
			p.urgent(dataMark[:cut])
			p.write(dataMark[cut:] + "first\r\n")
			s.input(1, "first")

			s.control(1, zcom.RequestDeactivate)
			p.write(doTimingMark)
			p.raw(wontTimingMark) // So the gateway holds that command, and reads no further.
			p.write("typed ahead\r\n" + interruptProcess + "unfinished")
			p.urgent(dataMark[:cut])
			p.write(dataMark[cut:] + "after\r\n")
			s.control(1, zcom.RequestActivate)
			s.input(1, "after")
			s.Drain(control, dataMark, doTimingMark, interruptProcess, dataMark)
		})
	}
}

func TestInputOutlastsAnswersThatCannotBeWritten(t *testing.T) {
	const count = 300
	s := serve(t, plan{})
	p := s.call(1)
	s.control(1, zcom.RequestDeactivate)
	p.write(doTimingMark)
	p.raw(wontTimingMark)
	for n := range count {
		p.write(doTimingMark + text(n, 100) + "\r\n")
	}
	p.awaitAcknowledgement()
	p.reset()
	s.control(1, zcom.RequestActivate)
	for n := range count {
		s.input(1, text(n, 100))
	}
}
