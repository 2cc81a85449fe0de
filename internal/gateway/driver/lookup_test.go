package driver

import (
	"context"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/connecttest"
)

var partnerNames = connecttest.Names{"partner.test": {"127.0.0.2"}}

func TestCallReachesTheSecondNameserver(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 3, partnerNames, func() {
		l, err := net.Listen("tcp", "127.0.0.2:102")
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = l.Close() }()
		c, err := dial(t.Context(), "partner.test:102", 2*time.Second, time.Minute)
		if err != nil {
			t.Fatal(err)
		}
		c.Close()
	})
}

func TestCallerIsKnownByTheSecondNameserver(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 3, partnerNames, func() {
		var hs hosts
		h := hs.add("partner.test")
		<-hs.refresh(t.Context(), hs.all)[0]
		if !hs.has(h, netip.MustParseAddr("127.0.0.2")) {
			t.Error("the partner's address is not known")
		}
	})
}

func TestCallerDoesNotWaitOutALongLookup(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 3600, partnerNames, func() {
		var hs hosts
		h := hs.add("partner.test")
		ctx, cancel := context.WithCancel(t.Context())
		<-hs.refresh(ctx, hs.all)[0]
		if hs.has(h, netip.MustParseAddr("127.0.0.2")) {
			t.Error("the partner's address is known, though no nameserver has answered")
		}
		cancel()
		hs.lookups.Wait()
	})
}
