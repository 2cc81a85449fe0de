package gateway_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func dialNarrow(t *testing.T, address string) *peer {
	t.Helper()
	return newPeer(t, rig.DialNarrow(t, address))
}

// complete sends more than a narrow peer takes without reading, and returns it once it has all completed.
func (s *site) complete(zlu int) (sent []string) {
	s.t.Helper()
	for n := range 30 {
		sent = append(sent, text(n, 1000))
		s.send(zlu, sent[n], waiting)
	}
	return sent
}

func (s *site) disconnect(zlu int) {
	s.t.Helper()
	rig.OK(s.t, s.app.Control(s.Ctx, s.addr(zlu), zcom.RequestControl, []byte("disconnect"), waiting))
}

// closed expects an orderly end, and not a reset.
func (p *peer) closed() {
	p.t.Helper()
	if rest, err := io.ReadAll(p.in); len(rest) > 0 || err != nil {
		p.t.Fatalf("the peer read %.40q and %v; want an orderly end", rest, err)
	}
}

// sendUntilReset sends until the gateway has closed its socket altogether.
func (p *peer) sendUntilReset() error {
	for b := make([]byte, 4096); ; {
		if _, err := p.Write(b); errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		} else if err != nil {
			return nil
		}
	}
}

func TestCompletedOutputSurvivesEveryEnd(t *testing.T) {
	for name, end := range map[string]func(*site, *peer){
		"disconnect":       func(s *site, _ *peer) { s.disconnect(1) },
		"clear":            func(s *site, _ *peer) { s.control(1, zcom.RequestClear) },
		"terminal deleted": func(s *site, _ *peer) { rig.OK(s.t, s.Sys.DeleteTerminal(s.Ctx, s.addr(1))) },
		"port disabled":    func(s *site, _ *peer) { s.changePort(func(c *zcom.PortConfig) { c.Disabled = true }) },
		"port changed":     func(s *site, _ *peer) { s.changePort(func(c *zcom.PortConfig) { c.Framing = "len2" }) },
		"bad input":        func(_ *site, p *peer) { p.write(text(0, 70000)) },
		"monitor stopped":  func(s *site, _ *peer) { go s.stop() },
	} {
		for _, layer := range []string{"TCP", "TLS"} {
			t.Run(name+" over "+layer, func(t *testing.T) {
				s, pki := serve(t, plan{}), newAuthority(t)
				if layer == "TLS" {
					rig.OK(t, s.Sys.SetPort(s.Ctx, pki.port(0, s.address)))
				}
				p := dialNarrow(t, s.address)
				if layer == "TLS" {
					host, _, _ := net.SplitHostPort(s.address)
					secure := tls.Client(p.Conn, &tls.Config{RootCAs: pki.pool, ServerName: host})
					rig.OK(t, secure.Handshake())
					p = newPeer(t, secure)
				}
				s.status(1, up)
				sent := s.complete(1)
				end(s, p)
				s.until("the connection has ended", func() bool { return s.port(0, 0).Connected == 0 })
				p.say("thanks")
				p.hear(sent...)
				p.closed()
			})
		}
	}
}

func TestFarewellFollowsUnreadOutput(t *testing.T) {
	u := generate(t, "ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP")
	w, zlu := dialNarrow(t, u.at["A"]).associate("AP", osi.Address{}), u.zlu["AP/1"]
	u.status(zlu, up)
	sent := u.complete(zlu)
	w.write(bytesOf("03 00 00 09 02 F0 80 09 00")) // FINISH.
	u.status(zlu, down+disconnected)
	w.say("too late")
	for _, text := range sent {
		w.raw(string(w.codec.Encode(nil, []byte(text))))
	}
	w.raw(bytesOf("03 00 00 09 02 F0 80 0A 00")) // DISCONNECT.
	w.closed()
}

func TestRefusedCallerWhoHasSentMoreIsNotReset(t *testing.T) {
	s := serve(t, plan{})
	s.call(1)
	surplus := dial(t, s.address)
	surplus.say("unread")
	surplus.closed()
}

func TestCallerWhoReadsOnlyAfterSendingMuchGetsItsOutput(t *testing.T) {
	s := serve(t, plan{})
	p := dialNarrow(t, s.address)
	s.status(1, up)
	sent := s.complete(1)
	s.disconnect(1)
	rig.OK(t, p.Conn.(*net.TCPConn).SetWriteBuffer(32<<10))
	rig.OK(t, p.flood(15, 60000).Wait()) // It is more than the kernel holds.
	p.hear(sent...)
	p.closed()
}

func TestSlowReaderHasLongerThanTheTimeout(t *testing.T) {
	s := serve(t, plan{options: "Timeout=2"})
	p := dialNarrow(t, s.address)
	s.status(1, up)
	sent := append(s.complete(1), s.complete(1)...)
	s.disconnect(1)
	for _, text := range sent {
		time.Sleep(50 * time.Millisecond) // It is this slow.
		p.hear(text)
		_, _ = io.WriteString(p, "got it\n") // This may fail once all has been acknowledged.
	}
	p.closed()
}

func TestDrainingEndsAndLostOutputIsLogged(t *testing.T) {
	t.Parallel()
	t.Run("all acknowledged", func(t *testing.T) {
		s := serve(t, plan{options: "Timeout=3600"})
		p := s.call(1)
		s.disconnect(1)
		s.until("the socket is closed", func() bool {
			_, err := io.WriteString(p, "x")
			return errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET)
		})
		rig.Equal(t, "remarks", len(s.said("")), 0)
	})
	for name, timeout := range map[string]string{"silent": "Timeout=1", "flooding": "Timeout=3600"} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, plan{options: timeout})
			p := dialNarrow(t, s.address)
			s.status(1, up)
			s.complete(1)
			s.disconnect(1)
			if name == "flooding" {
				rig.OK(t, p.sendUntilReset())
			}
			s.until("it is logged", func() bool { return len(s.said("unacknowledged")) == 1 })
		})
	}
}

func TestDrainingHoldsUpNoCallerAndNoChange(t *testing.T) {
	s := serve(t, plan{options: "Timeout=3600"})
	s.gateway.SetPatience(time.Hour, 0)
	var floods []*rig.Task
	var first *peer
	for n := range 200 { // None reads, and half never stop sending.
		p := dialNarrow(t, s.address)
		s.status(1, up)
		s.send(1, text(n, 30000), waiting)
		s.disconnect(1)
		s.status(1, down+disconnected)
		if n == 0 {
			first = p
		} else if n%2 == 1 {
			floods = append(floods, rig.Go(t, p.sendUntilReset))
		}
	}
	s.changePort(func(c *zcom.PortConfig) { c.Framing = "len2" })
	p := s.call(1)
	p.width = 2
	p.say("served")
	s.input(1, "served")
	first.say("thanks")
	first.hear(text(0, 30000))

	s.stop()
	for _, flood := range floods {
		rig.OK(t, flood.Wait())
	}
}
