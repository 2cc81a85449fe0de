package rig

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/side"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
)

// spareDescriptors is what a process needs besides its connections.
const spareDescriptors = 64

// needDescriptors returns a Skip unless a process may open n descriptors beside its usual ones.
func needDescriptors(n int) error {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return fmt.Errorf("find the limit on descriptors: %w", err)
	}
	// Go raises each process's soft limit to the hard one.
	if need := uint64(n) + spareDescriptors; limit.Max < need {
		return Skip(fmt.Sprintf("needs %d descriptors in a process, and the limit (ulimit -Hn) is %d", need, limit.Max))
	}
	return nil
}

// port finds a free loopback port, and keeps it from other users by a socket that
// is bound but does not listen. A Go listener can share the port with that.
func (st *stage) port(connections int) error {
	if err := needDescriptors(connections); err != nil {
		return err
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("make a socket: %w", err)
	}
	st.onStrike(func() error { return unix.Close(fd) })
	if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}); err != nil {
		return fmt.Errorf("find a free port: %w", err)
	}
	name, err := unix.Getsockname(fd)
	bound, ok := name.(*unix.SockaddrInet4)
	if !ok {
		return fmt.Errorf("find the port's number: %w", err)
	}
	st.socket = fmt.Sprintf("127.0.0.1:%d", bound.Port)
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
}

const gatewaySystem = `TTGEN
Interface-Definition
TCP 0
Port-Definition
Port 0:0 Listen "%s" Framing=len2 %s
Terminal-Definition
Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Caller"
%s
%s
End$
`

// gateway makes a system with a terminal for each connection. With logon, the log processor
// routes their input, which otherwise goes to their receiver.
func (st *stage) gateway(connections int, logon bool) error {
	if err := st.port(connections); err != nil {
		return err
	}
	var more string
	if connections > 1 {
		more = fmt.Sprint("Repeat ", connections-1)
	}
	option, routing := "", "Receiver "+side.AnswererName
	if logon {
		option, routing = "Logon", fmt.Sprintf("Application-Definition\nApplication %s %[1]s", side.AnswererName)
	}
	if err := st.system(st.address, fmt.Sprintf(gatewaySystem, st.socket, option, more, routing)); err != nil {
		return err
	}
	// A monitor that is the last to leave removes the system, which is yet to be audited.
	at, err := queue.Locate(st.address)
	if err != nil {
		return err
	}
	hold, err := ldm.Attach(at)
	if err == nil {
		st.onStrike(hold.Close)
	}
	return err
}

const nodeSystem = `TTGEN
Node-Definition
Local-Node %d "%s"
Remote-Node %d 10 "%s"
End$
`

// nodes makes a system for each end, which has the other as its remote node.
func (st *stage) nodes() error {
	var sockets [2]string
	for end := range sockets {
		if err := st.port(0); err != nil {
			return err
		}
		sockets[end] = st.socket
	}
	for end := range sockets {
		name, other := side.NodeSystem(st.address, end), 1-end
		at, err := queue.Locate(name)
		if err != nil {
			return err
		}
		answers := fmt.Sprintf(nodeSystem, side.NodeNumber(end), sockets[end], side.NodeNumber(other), sockets[other])
		if err := st.system(name, answers); err != nil {
			return err
		}
		st.onStrike(func() error { return os.RemoveAll(at.Path + ".nats") }) // A daemon that is killed leaves it.
	}
	return nil
}
