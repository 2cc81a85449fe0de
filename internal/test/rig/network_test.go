package rig

import (
	"net"
	"syscall"
	"testing"
)

func TestFreeAddressIsKeptForItsServer(t *testing.T) {
	address := FreeAddress(t)
	local, err := net.ResolveTCPAddr("tcp", address)
	OK(t, err)
	elsewhere := FreeAddress(t)
	for range 2 { // Before the server starts, and while it restarts.
		_, err = net.Dial("tcp", address)
		Fails(t, err, syscall.ECONNREFUSED)
		_, err = (&net.Dialer{LocalAddr: local}).Dial("tcp", elsewhere)
		Fails(t, err, syscall.EADDRINUSE)

		server, err := net.Listen("tcp", address)
		OK(t, err)
		OK(t, server.Close())
	}
}

// Linux picks among about 7,000 ports for such listeners, so some of 2,000 would get one of 100 that were not reserved.
func TestFreePortGoesToNoOtherListener(t *testing.T) {
	reserved := map[string]bool{}
	for range 100 {
		reserved["127.0.0.1:"+FreePort(t)] = true
	}
	Equal(t, "the number of different addresses", len(reserved), 100)
	for range 2000 {
		other, err := net.Listen("tcp", "127.0.0.1:0")
		OK(t, err)
		OK(t, other.Close())
		if reserved[other.Addr().String()] {
			t.Fatalf("another listener got %s", other.Addr())
		}
	}
}
