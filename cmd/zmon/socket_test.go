package main

import (
	"io"
	"net"
	"strconv"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

type socket interface {
	io.Closer
	SetDeadline(time.Time) error
}

// sockets are a script's listeners and connections, by name. All are on loopback.
type sockets map[string]socket

type socketsKey struct{}

func socketsOf(ts *testscript.TestScript) sockets { return ts.Value(socketsKey{}).(sockets) }

func keep(ts *testscript.TestScript, name string, s socket) {
	socketsOf(ts)[name] = s
	ts.Defer(func() { _ = s.Close() }) // The script may have closed it.
	ts.Check(s.SetDeadline(time.Now().Add(child.Patience)))
}

// address NAME reserves an address for zmon to listen at, and puts it in $NAME and its port in $NAME_PORT.
func address(ts *testscript.TestScript, _ bool, args []string) {
	address, socket, err := rig.Reserve(rig.Localhost)
	ts.Check(err)
	ts.Defer(func() { _ = socket.Close() }) // It has carried nothing.
	ts.Setenv(args[0], address.String())
	ts.Setenv(args[0]+"_PORT", strconv.Itoa(int(address.Port())))
}

// listen NAME is address NAME, with the script listening there.
func listen(ts *testscript.TestScript, _ bool, args []string) {
	address(ts, false, args)
	listener, err := net.Listen("tcp", ts.Getenv(args[0]))
	ts.Check(err)
	keep(ts, args[0], listener.(*net.TCPListener))
}

// accept NAME LISTENER waits for a call.
func accept(ts *testscript.TestScript, _ bool, args []string) {
	conn, err := socketsOf(ts)[args[1]].(net.Listener).Accept()
	ts.Check(err)
	keep(ts, args[0], conn)
}

// dial NAME ADDRESS makes a call.
func dial(ts *testscript.TestScript, _ bool, args []string) {
	conn, err := net.Dial("tcp", args[1])
	ts.Check(err)
	keep(ts, args[0], conn)
}

// An association is a connection on which say and hear deal in whole messages.
type association struct {
	net.Conn
	codec frame.Codec
}

// associate NAME T-SELECTOR makes a call into an OSI association.
func associate(ts *testscript.TestScript, _ bool, args []string) {
	conn := socketsOf(ts)[args[0]].(net.Conn)
	transport, err := osi.Connect(conn, nil, []byte(args[1]))
	ts.Check(err)
	codec, err := transport.Associate(osi.Address{})
	ts.Check(err)
	socketsOf(ts)[args[0]] = association{conn, codec}
}

// onWire returns the bytes of a script's text on one of its connections.
func onWire(ts *testscript.TestScript, name, text string) string {
	text = unescape(ts, text)
	if a, ok := socketsOf(ts)[name].(association); ok {
		return string(a.codec.Encode(nil, []byte(text)))
	}
	return text
}

func unescape(ts *testscript.TestScript, text string) string {
	text, err := strconv.Unquote(`"` + text + `"`)
	ts.Check(err)
	return text
}

// say NAME TEXT writes text, with Go's escapes, to a connection.
func say(ts *testscript.TestScript, _ bool, args []string) {
	_, err := io.WriteString(socketsOf(ts)[args[0]].(net.Conn), onWire(ts, args[0], args[1]))
	ts.Check(err)
}

// hear NAME TEXT reads just that text. Empty text means the end of the connection.
func hear(ts *testscript.TestScript, _ bool, args []string) {
	want := onWire(ts, args[0], args[1])
	got, err := io.ReadAll(io.LimitReader(socketsOf(ts)[args[0]].(net.Conn), int64(max(len(want), 1))))
	if err != nil || string(got) != want {
		ts.Fatalf("heard %q, %v; want %q", got, err, want)
	}
}

// ended NAME reads whatever a connection has left to say, up to its end.
func ended(ts *testscript.TestScript, _ bool, args []string) {
	_, err := io.Copy(io.Discard, socketsOf(ts)[args[0]].(net.Conn))
	ts.Check(err)
}

// hangup NAME closes a connection or a listener.
func hangup(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(socketsOf(ts)[args[0]].Close())
}
