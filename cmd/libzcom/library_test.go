package main

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/capitest"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

var (
	prefix capitest.Prefix

	install = sync.OnceValue(func() error {
		dir, err := os.MkdirTemp("", "zcom-c")
		if prefix = capitest.Prefix(dir); err != nil {
			return err
		}
		return prefix.Install()
	})
	buildScenarios = sync.OnceValue(func() error {
		sources, err := filepath.Glob("testdata/*.c")
		return errors.Join(err, prefix.Compile("gcc", append(sources, "-std=gnu11", "-pthread", "-o", filepath.Join(string(prefix), "scenario"))...))
	})
	buildZmon = sync.OnceValues(func() (string, error) { return child.Build(string(prefix), "../zmon") })
)

func TestMain(m *testing.M) {
	code := rig.Main(m, nil)
	if err := os.RemoveAll(string(prefix)); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(code)
}

func needLibrary(t *testing.T, tools ...string) {
	t.Helper()
	capitest.Need(t, tools...)
	rig.OK(t, install())
}

// scenario returns the command for one of those in testdata.
func scenario(t *testing.T, system, name string) *exec.Cmd {
	t.Helper()
	needLibrary(t)
	rig.OK(t, buildScenarios())
	cmd := exec.Command(filepath.Join(string(prefix), "scenario"), name)
	cmd.Env = append(os.Environ(), "ZCOM_SYSTEM="+system)
	return cmd
}

func play(t *testing.T, w *rig.World, name string) *child.Process {
	t.Helper()
	return child.Start(t, scenario(t, w.At.System, name))
}

const terminals = `Terminal-ZLU 30
Logical-Term 10
Physical-Term 10
Logical-Size 32
Interface-Definition
LOOPBACK 0
Z7340A 1 0:1 /firmware
TCP 2
Port-Definition
Port 0:0
Port 0:1
Port 1:0 RS232 9600
Terminal-Definition
Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Loop"
Repeat 1
Pterm 0:1 LOOP.TERM 0 0
Lterm 11 LOOP.TERM 01 1000 0 0 0 0 "Till"
Lterm 12 LOOP.TERM 02 1000 0 0 0 0 "Till"
Term 20 1:0 HDLC.FRAME 0 0 1000 0 0 0 0 "Card"`

// serve runs zmon on a system that has the terminals above, and any more lines.
func serve(t *testing.T, more ...string) *rig.World {
	t.Helper()
	return serveOnly(t, append([]string{terminals}, more...)...)
}

func serveOnly(t *testing.T, lines ...string) *rig.World {
	t.Helper()
	needLibrary(t)
	zmon, err := buildZmon()
	rig.OK(t, err)
	at, file := rig.Place(t), filepath.Join(t.TempDir(), "c.answ")
	rig.OK(t, os.WriteFile(file, []byte(rig.Answer(lines...)), 0o600))
	child.Start(t, child.Merged(exec.Command(zmon, "start", file, "--system", at.System))).AwaitMention("is ready")
	return rig.Join(t, at)
}

func TestRoutines(t *testing.T) {
	for _, name := range strings.Fields("names messages waits threads traffic tables reconfiguration bad_arguments forks calls_from_a_destructor host_signals") {
		t.Run(name, func(t *testing.T) { rig.OK(t, play(t, serve(t), name).Wait()) })
	}
}

func TestSIGPIPEKeepsItsDefault(t *testing.T) {
	err := play(t, rig.New(t), "broken_pipe").Wait()
	rig.Equal(t, "its end", fmt.Sprint(err), "signal: broken pipe")
}

func TestLog(t *testing.T) {
	dir := t.TempDir()
	rig.OK(t, os.WriteFile(filepath.Join(dir, "default.msg"), []byte("TILL 7 %s is off by %d: %s\n"), 0o600))
	cmd := scenario(t, "absent", "logs")
	cmd.Env = append(cmd.Env, "ZCOM_MESSAGES="+dir, "ZCOM_LOG=")
	out, err := cmd.CombinedOutput()
	rig.OK(t, err)
	rig.Mentions(t, string(out), " TILL[", "] 00042 desk is off by -3: No primary ZLU (null)\n", "] -0008 message 8\n")
}

func ask(w *rig.World, p *zcom.Program, to zcom.Addr, text string) error {
	m, err := p.Call(w.Ctx, to, []byte(text))
	if err == nil && string(m.Data) != text {
		return fmt.Errorf("the reply to %q is %q", text, m.Data)
	}
	return err
}

func TestExchangeWithGoAndOutlastTheSystem(t *testing.T) {
	w := rig.New(t)
	server := play(t, w, "echo")
	server.Await("ready")
	me, echo := w.Open("GO"), w.Lookup("ECHO")
	rig.OK(t, me.Send(w.Ctx, echo, []byte("sent"), zcom.Tags(1, 9)))
	m := w.Read(me, "sent")
	rig.Equal(t, "its sender", m.From, echo)
	rig.Equal(t, "its tags", m.Tags, [2]uint16{9, uint16(zcom.TypeData)})
	rig.OK(t, ask(w, me, echo, "called"))
	_, err := w.Sys.Open("ECHO", zcom.Shared())
	rig.Fails(t, err, zcom.ErrBusy, fmt.Sprint(server.PID()))

	w.Stop()
	server.Await("ended -2")
	rig.OK(t, rig.Create(w.At, shm.Private))
	w = rig.Join(t, w.At)
	server.Say("again")
	server.Await("ready")
	rig.OK(t, ask(w, w.Open("GO"), w.Lookup("ECHO"), "anew"))
}

func TestEachAnswerFindsItsCall(t *testing.T) {
	w := rig.New(t)
	server := play(t, w, "contrary")
	server.Await("ready")
	me, to := w.Open(""), w.Lookup("CONTRARY")
	first := rig.Go(t, func() error { return ask(w, me, to, "one") })
	rig.OK(t, errors.Join(ask(w, me, to, "two"), first.Wait(), server.Wait()))
}

func TestKilledReaderLeavesItsQueue(t *testing.T) {
	w := rig.New(t)
	server := play(t, w, "echo")
	server.Await("ready")
	me, echo := w.Open("GO"), w.Lookup("ECHO")
	rig.OK(t, ask(w, me, echo, "before"))
	server.Kill()
	w.Send(me, echo, "meanwhile")
	play(t, w, "echo")
	w.Read(me, "meanwhile")
	child.Until(t, "its recovery is counted", func() bool { return w.Status().Counters.Recoveries == 1 })
}

func TestKilledSenderLeavesWholeMessagesInOrder(t *testing.T) {
	w := rig.New(t)
	sink, sender := w.Open("SINK"), play(t, w, "flood")
	var n uint32
	read := func(until uint32) {
		for ; n < until; n++ {
			w.Read(sink, string(binary.NativeEndian.AppendUint32(nil, n)))
		}
	}
	read(20_000)
	sender.Kill()
	w.Audit()
	read(uint32(w.Stat(sink.Addr()).Total))
	w.Drain(sink)
}

func TestProcessesShareAQueueOnlyIfAllAsk(t *testing.T) {
	w := rig.New(t)
	opener := play(t, w, "opener")
	opener.Await("ready")
	first, second := play(t, w, "worker"), play(t, w, "worker")
	first.Await("read -24")
	second.Await("read -24")
	opener.Say("read")
	rig.Mentions(t, opener.Await("ended -28"), "is being read by pid")

	me, pool := w.Open(""), w.Lookup("POOL")
	for _, worker := range []*child.Process{first, second} {
		for i := range 50 {
			rig.OK(t, ask(w, me, pool, fmt.Sprint(i)))
		}
		worker.Kill()
	}

	opener = play(t, w, "opener")
	opener.Await("ready")
	opener.Say("read")
	rig.OK(t, ask(w, me, pool, "alone"))
	play(t, w, "worker").Await("read -28")
}

func TestTerminalOnTCP(t *testing.T) {
	w, address := serve(t), rig.FreeAddress(t)
	desk := play(t, w, "desk")
	desk.Await("ready")
	rig.OK(t, w.Sys.SetPort(w.Ctx, zcom.PortConfig{Interface: 2, Listen: address}))
	_, err := w.Sys.AddTerminal(w.Ctx, zcom.TerminalConfig{Interface: 2, Receiver: w.Lookup("DESK")})
	rig.OK(t, err)
	child.Until(t, "the terminal answers", func() bool { // A slow monitor may not have it yet.
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return false
		}
		defer func() { rig.OK(t, conn.Close()) }()
		rig.OK(t, conn.SetDeadline(time.Now().Add(child.Patience)))
		_, _ = fmt.Fprintln(conn, "hello") // If that fails, so does the read.
		line, _ := bufio.NewReader(conn).ReadString('\n')
		return strings.TrimSpace(line) == "hello"
	})
	rig.OK(t, desk.Wait())
}

func TestSubscriberInC(t *testing.T) {
	w := rig.New(t)
	topic, err := w.Sys.Topic("NEWS")
	rig.OK(t, err)
	subscriber := play(t, w, "subscriber")
	subscriber.Await("ready")
	w.Send(w.Open(""), topic, "extra")
	rig.OK(t, subscriber.Wait())
}

func TestApplicationInC(t *testing.T) {
	address := rig.FreeAddress(t)
	w := serveOnly(t, "Interface-Definition", "TCP 0", "Port-Definition", `Port 0:0 Listen "`+address+`" Logon`,
		"Terminal-Definition", `Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Desk"`, "Application-Definition", "Application CRED CREDIT Sign-In")
	application := play(t, w, "application")
	conn, err := net.Dial("tcp", address)
	rig.OK(t, err)
	defer func() { rig.OK(t, conn.Close()) }()
	rig.OK(t, conn.SetDeadline(time.Now().Add(child.Patience)))
	replies := bufio.NewScanner(conn)
	for _, step := range [][2]string{{"LOGI CRED", "COMPLETE"}, {"hello", "hello"}, {"LOGO", "COMPLETE"}} {
		_, err := fmt.Fprintln(conn, step[0])
		for rig.OK(t, err); !strings.Contains(replies.Text(), step[1]); {
			if !replies.Scan() {
				t.Fatalf("%q brought no %q: %v", step[0], step[1], replies.Err())
			}
		}
	}
	rig.OK(t, application.Wait())
}

func TestMultiplexerInC(t *testing.T) {
	w := serve(t)
	play(t, w, "multiplexer").Await("multiplexing")
	in, out, till := w.Open("IN"), w.Open("OUT"), w.Lookup("12")
	rig.OK(t, in.Subscribe(till, zcom.Primary()))
	for _, mode := range []zcom.Mode{zcom.Never, zcom.ByWaiting, zcom.AlwaysWithData} {
		rig.OK(t, out.Send(w.Ctx, till, []byte("price"), zcom.Respond(mode), zcom.Tags(4, 5)))
		m := w.Read(in, "price")
		rig.Equal(t, "the input's type", m.Type, zcom.TypeInput)
		rig.Equal(t, "its sender", m.From, till)
	}
	m := w.Read(out, "price")
	rig.Equal(t, "the completion", fmt.Sprint(m.Type, m.Request(), m.From, m.Tags), fmt.Sprintf("Completion Write %v [4 5]", till))
}

func TestAnotherNode(t *testing.T) {
	one, two := rig.FreeAddress(t), rig.FreeAddress(t)
	const network = "Node-Definition\nLocal-Node %d %q\nRemote-Node %d 60 %q"
	near, far := serve(t, fmt.Sprintf(network, 1, one, 2, two)), serve(t, fmt.Sprintf(network, 2, two, 1, one))
	play(t, far, "echo").Await("ready")
	rig.OK(t, play(t, near, "abroad").Wait())
}
