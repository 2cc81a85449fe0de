package driver

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/ttgen"
)

// A verdicts is a Board that only tells what became of each caller.
type verdicts struct {
	Board
	said chan string
}

func (verdicts) Drain() *Drain { return NewDrain(0) }

func (v verdicts) Refuse(_ netip.AddrPort, why error) { v.said <- why.Error() }

func (v verdicts) Connect(_ context.Context, call Call, _ func(Session) Conn) (Session, error) {
	v.said <- fmt.Sprint("may have circuits ", call.Circuits)
	return nil, ErrNoTerminal
}

// verdictOn calls a listener whose two partners' host names both stand for 127.0.0.1.
func verdictOn(t *testing.T, protocol, ptype, lterms string) string {
	t.Helper()
	address := netip.MustParseAddrPort(rig.FreeAddress(t))
	config, _, err := ttgen.Compile("test", fmt.Appendf(nil, `%s
		BCAMAPPL HERE,T-PROT=%s,TSEL-FORMAT=A,LISTENER-HOST=%s,LISTENER-PORT=%d
		PTERM BANK,LTERM=ONE,PTYPE=%[5]s,TSEL-FORMAT=A,BCAMAPPL=HERE,PRONAM=one.invalid
		PTERM BANK,LTERM=TWO,PTYPE=%[5]s,TSEL-FORMAT=A,BCAMAPPL=HERE,PRONAM=two.invalid`, lterms, protocol, address.Addr(), address.Port(), ptype))
	if err != nil {
		t.Fatal(err)
	}
	d, err := NewRack(config.Endpoints(), config.LTERMs()).Open(0, &config.Ports()[0])
	if err != nil {
		t.Fatal(err)
	}
	known := make(chan struct{})
	close(known)
	for _, h := range d.(*listener).hosts.all { // Known already, and not due for a lookup.
		h.known, h.addrs, h.asked = known, []netip.Addr{netip.MustParseAddr("127.0.0.1")}, time.Now().Add(time.Hour)
	}
	board := verdicts{said: make(chan string, 1)}
	var running sync.WaitGroup
	running.Go(func() { d.Run(t.Context(), board) })
	t.Cleanup(running.Wait)

	c, err := net.Dial("tcp", address.String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	if ptype == "APPLI" {
		_, _ = osi.Connect(c, []byte("BANK"), []byte("HERE")) // The board gives nobody a terminal.
	}
	return <-board.said
}

func TestTwoHostNamesWithOneAddressAreNotMixedUp(t *testing.T) {
	for ptype, protocol := range map[string]string{"SOCKET": "SOCKET", "APPLI": "RFC1006"} {
		for lterms, want := range map[string]string{
			"LTERM ONE\nLTERM TWO":                            "it could be the partner of ONE at one.invalid or of TWO at two.invalid",
			"LTERM M\nLTERM ONE,BUNDLE=M\nLTERM TWO,BUNDLE=M": "may have circuits [1 2]",
		} {
			if got := verdictOn(t, protocol, ptype, lterms); !strings.Contains(got, want) {
				t.Errorf("%s, %q: %s; want %s", ptype, lterms, got, want)
			}
		}
	}
}
