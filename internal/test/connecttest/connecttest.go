// Package connecttest runs a test on a network of its own, whose first nameserver is silent.
package connecttest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/test/child"
)

const (
	insideVariable = "ZCOM_TEST_NAMESERVERS"
	silent, honest = "127.0.0.53", "127.0.0.54"
)

// Names gives the addresses of each host name.
type Names map[string][]string

// Run runs body in another process, in new network and mount namespaces. There, a lookup
// waits for some seconds on a nameserver that never answers, and then asks one that knows
// names. t must be a top-level test.
func Run(t *testing.T, seconds int, names Names, body func()) {
	t.Helper()
	if os.Getenv(insideVariable) != "" {
		raiseLoopback(t)
		startNameservers(t, seconds, names)
		body()
		return
	}
	self, err := os.Executable()
	must(t, err)
	cmd := child.Command(self, "-test.run=^"+t.Name()+"$", "-test.v", fmt.Sprint("-test.timeout=", 2*child.Patience))
	// The C library's resolver might ask a daemon of the host's.
	cmd.Env = append(os.Environ(), insideVariable+"=1", "GODEBUG=netdns=go", "GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		Unshareflags: syscall.CLONE_NEWNS, // Go also makes every mount in it private.
		UidMappings:  []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings:  []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	var out bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := cmd.Start(); err != nil {
		child.Lacking(t, fmt.Sprintf("this machine refuses namespaces: %v", err))
	}
	switch err := cmd.Wait(); {
	case err != nil:
		t.Fatalf("%v\n%s", err, &out)
	case !strings.Contains(out.String(), "--- PASS: "+t.Name()+" "):
		child.Lacking(t, out.String())
	}
}

func raiseLoopback(t *testing.T) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	must(t, err)
	defer func() { must(t, unix.Close(fd)) }()
	request, err := unix.NewIfreq("lo")
	must(t, err)
	request.SetUint16(unix.IFF_UP)
	if err := unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request); err != nil {
		child.Lacking(t, fmt.Sprintf("this machine refuses to set up a network namespace: %v", err))
	}
}

func startNameservers(t *testing.T, seconds int, names Names) {
	config := filepath.Join(t.TempDir(), "resolv.conf")
	must(t, os.WriteFile(config, fmt.Appendf(nil, "nameserver %s\nnameserver %s\nsearch .\noptions timeout:%d\n", silent, honest, seconds), 0o600))
	if err := unix.Mount(config, "/etc/resolv.conf", "", unix.MS_BIND, ""); err != nil {
		child.Lacking(t, fmt.Sprintf("this machine refuses a private /etc/resolv.conf: %v", err))
	}
	listen := func(host string) net.PacketConn {
		conn, err := net.ListenPacket("udp", host+":53")
		must(t, err)
		t.Cleanup(func() { must(t, conn.Close()) })
		return conn
	}
	listen(silent)
	conn := listen(honest)
	go func() {
		for query := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(query)
			if err != nil {
				return
			}
			_, _ = conn.WriteTo(names.answer(query[:n]), from) // A loss fails the lookup.
		}
	}()
}

// answer replies to a well-formed query, in the format of RFC 1035, section 4.1.
func (names Names) answer(query []byte) []byte {
	const headerSize, typeA, typeAAAA, noSuchName = 12, 1, 28, 3
	var labels []string
	end := headerSize
	for ; query[end] != 0; end += 1 + int(query[end]) {
		labels = append(labels, string(query[end+1:][:query[end]]))
	}
	kind := binary.BigEndian.Uint16(query[end+1:])
	reply := bytes.Clone(query[:end+5])
	copy(reply[2:], []byte{0x85, 0x80, 0, 1, 0, 0, 0, 0, 0, 0}) // Authoritative, with the one question.
	addresses, found := names[strings.Join(labels, ".")]
	if !found {
		reply[3] |= noSuchName
	}
	for _, text := range addresses {
		if addr := netip.MustParseAddr(text); kind == typeA && addr.Is4() || kind == typeAAAA && addr.Is6() {
			reply[7]++ // The number of answers.
			// The question's name and type, class IN, no time to live, and the address.
			reply = append(reply, 0xc0, headerSize, 0, byte(kind), 0, 1, 0, 0, 0, 0, 0, byte(addr.BitLen()/8))
			reply = append(reply, addr.AsSlice()...)
		}
	}
	return reply
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
