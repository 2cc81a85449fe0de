// Package connect makes TCP connections to hosts that may be given by name.
//
// The timeout of a net.Dialer includes the name's lookup. A resolver waits 5 s by default
// before it asks the next nameserver, so under a shorter timeout one dead nameserver makes
// every name fail. Here the lookup takes as long as /etc/resolv.conf lets it, and the time
// limit applies to each address afterwards.
package connect

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// headStart is how long the preferred address family is tried alone, as in RFC 6555.
const headStart = 300 * time.Millisecond

// Lookup returns a host's addresses, best first. It ends when the resolver gives up, or with ctx.
func Lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	found, err := net.DefaultResolver.LookupIPAddr(ctx, host) // LookupNetIP would drop an IPv6 zone.
	var addrs []netip.Addr
	for _, a := range found {
		if addr, ok := netip.AddrFromSlice(a.IP); ok {
			addrs = append(addrs, addr.Unmap().WithZone(a.Zone))
		}
	}
	return addrs, err
}

// Dial connects to "host:port". It gives each of the host's addresses to dialer, whose
// Timeout therefore applies to each alone. If all fail, the error is the first address's.
func Dial(ctx context.Context, dialer *net.Dialer, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "" { // There is no name to look up.
		return dialer.DialContext(ctx, "tcp", address)
	}
	addrs, err := Lookup(ctx, host)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
	}
	var preferred, others []string
	for _, addr := range addrs {
		if target := net.JoinHostPort(addr.String(), port); addr.Is4() == addrs[0].Is4() {
			preferred = append(preferred, target)
		} else {
			others = append(others, target)
		}
	}
	if len(others) == 0 {
		return inTurn(ctx, dialer, preferred)
	}
	return race(ctx, dialer, preferred, others)
}

// inTurn tries one address after another.
func inTurn(ctx context.Context, dialer *net.Dialer, addresses []string) (_ net.Conn, first error) {
	for _, address := range addresses {
		conn, err := dialer.DialContext(ctx, "tcp", address)
		if err == nil {
			return conn, nil
		}
		if first == nil {
			first = err
		}
	}
	return nil, first
}

// race tries two address families side by side, so that a broken route for one does not delay the other.
func race(ctx context.Context, dialer *net.Dialer, preferred, others []string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	preferredEnded, fallback := make(chan struct{}), make(chan net.Conn)
	go func() {
		select {
		case <-preferredEnded:
		case <-time.After(headStart):
		}
		conn, err := inTurn(ctx, dialer, others)
		if err == nil {
			cancel()
		}
		fallback <- conn
	}()
	conn, err := inTurn(ctx, dialer, preferred)
	if err == nil {
		cancel()
	}
	close(preferredEnded)
	switch other := <-fallback; {
	case other == nil:
	case err != nil:
		return other, nil
	default:
		_ = other.Close() // Both got through at once.
	}
	return conn, err
}
