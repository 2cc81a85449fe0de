package gateway_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/tables"
)

// The statuses, as the documentation gives them.
const (
	up           = 0
	down         = 128
	disabled     = 1
	timedOut     = 6
	tooLong      = 11
	cutShort     = 12
	driverEnded  = 20
	disconnected = 22
	badControl   = 24
	deleted      = 33
)

// Every site has two loopback terminals, from this ZLU.
const loop = 900

var waiting = zcom.Respond(zcom.ByWaiting)

func TestMain(m *testing.M) {
	effort.MostlyWaits()
	code := rig.Main(m, map[string]func([]string) error{"monitor": playMonitor})
	if left := awaitNoGoroutines(); code == 0 && left != "" {
		fmt.Fprintln(os.Stderr, "a gateway has left a goroutine:\n"+left)
		code = 1
	}
	os.Exit(code)
}

func openGateway(at queue.Location, opts gateway.Options) (*ldm.Attachment, *gateway.Gateway, error) {
	a, err := ldm.Attach(at)
	if err != nil {
		return nil, nil, err
	}
	var g *gateway.Gateway
	if err = a.Assume(queue.Monitor); err == nil {
		g, err = gateway.Open(a, opts)
	}
	if err != nil {
		return nil, nil, errors.Join(err, a.Close())
	}
	return a, g, nil
}

// playMonitor serves a system until it is killed, or its parent goes.
func playMonitor(args []string) error {
	at, err := queue.Locate(args[0])
	if err != nil {
		return err
	}
	_, g, err := openGateway(at, gateway.Options{})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() { child.Hold(); cancel() }()
	fmt.Println("ready")
	fmt.Println("ended:", g.Run(ctx))
	return nil
}

// A plan is a system's answer file. The zero plan has one terminal on a Listen port.
type plan struct {
	settings  string // Lines of the Configuration section.
	connect   bool   // Port 0:0 calls out.
	options   string // Port 0:0's.
	terminals int    // On port 0:0, from ZLU 1.
	ports     string // Further ports,
	more      string // and terminals.
	card      bool   // Terminal 800 is on one of HP's cards.

	applications string // Lines of the Application-Definition section.
}

// A site is a system with terminals, and APP, the primary receiver of them all.
type site struct {
	*rig.World
	t       *testing.T
	address string // Port 0:0's.
	app     *zcom.Program
	gateway *gateway.Gateway
	stop    func() // Ends the gateway.

	reminders time.Duration // Between those of unsolicited messages, if not an hour.

	mu      sync.Mutex
	remarks []string
}

func term(zlu int, port string) string {
	device := map[byte]string{'0': "TCP.TERM", '1': "LOOP.TERM", '2': "HDLC.FRAME"}[port[0]]
	return fmt.Sprintf("Term %d %s %s 0 0 1000 0 0 0 0 \"T\"\nReceiver APP\n", zlu, port, device)
}

// build makes a site that has no monitor yet.
func build(t *testing.T, p plan) *site {
	t.Helper()
	s, kind := &site{t: t, address: rig.FreeAddress(t)}, "Listen"
	if p.connect {
		kind = "Connect"
	}
	if !strings.Contains(p.settings, "Buffer-Pool") {
		p.settings += "\nBuffer-Pool 8M"
	}
	interfaces, ports := "TCP 0\nLOOPBACK 1", fmt.Sprintf("Port 0:0 %s %q %s\nPort 1:0", kind, s.address, p.options)
	if p.card {
		interfaces, ports, p.more = interfaces+"\nZ7340A 2 0:1 /firmware", ports+"\nPort 2:0 RS232 9600", p.more+term(800, "2:0")
	}
	for zlu := range max(p.terminals, 1) {
		p.more += term(zlu+1, "0:0")
	}
	if p.applications != "" {
		p.applications = "Application-Definition\n" + p.applications
	}
	s.World = rig.New(t, p.settings, "Interface-Definition", interfaces, "Port-Definition", ports, p.ports,
		"Terminal-Definition", p.more+term(loop, "1:0")+term(loop+1, "1:0"), p.applications)
	s.app = s.Open("APP")
	return s
}

// serve makes a site whose gateway is running, for a test that runs beside others.
func serve(t *testing.T, p plan) *site {
	t.Helper()
	t.Parallel()
	return build(t, p).start()
}

func (s *site) start() *site { return s.startWith(gateway.Options{}) }

func (s *site) startWith(opts gateway.Options) *site {
	s.t.Helper()
	log := logging.Summarise(logging.Sentences{Say: func(_ slog.Level, text string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.remarks = append(s.remarks, text)
	}})
	s.t.Cleanup(log.Flush)
	opts.Log = slog.New(log)
	a, g, err := openGateway(s.At, opts)
	rig.OK(s.t, err)
	if s.reminders != 0 {
		g.SetReminders(s.reminders)
	}
	ctx, cancel := context.WithCancel(context.Background())
	run := rig.Go(s.t, func() error { return g.Run(ctx) })
	timekeeper := rig.Go(s.t, func() error { return a.ServeDelayed(ctx) })
	s.gateway, s.stop = g, sync.OnceFunc(func() {
		cancel()
		_ = timekeeper.Wait() // It ends for the same reason as the gateway.
		if err := run.Wait(); !errors.Is(err, context.Canceled) && !errors.Is(err, zcom.ErrSystemDown) {
			s.t.Errorf("the gateway ended with %v", err)
		}
		rig.OK(s.t, rig.Go(s.t, func() error { g.Close(); return a.Close() }).Wait())
	})
	s.t.Cleanup(s.stop)
	return s
}

// spawn starts the monitor as a process of its own. The test must run alone: until
// its exec, a child keeps open the sockets that other tests have closed.
func (s *site) spawn() *child.Process {
	s.t.Helper()
	p := child.Start(s.t, child.Self("monitor", s.At.System))
	p.Await("ready")
	return p
}

// said returns the gateway's remarks that mention word.
func (s *site) said(word string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.remarks), func(text string) bool { return !strings.Contains(text, word) })
}

func (s *site) addr(zlu int) zcom.Addr {
	s.t.Helper()
	return s.Lookup(fmt.Sprint(zlu))
}

func (s *site) terminal(zlu int) zcom.Terminal {
	s.t.Helper()
	terminal, err := s.Sys.Terminal(s.addr(zlu))
	rig.OK(s.t, err)
	return terminal
}

func (s *site) tables() zcom.Tables {
	s.t.Helper()
	all, err := s.Sys.Tables()
	rig.OK(s.t, err)
	return all
}

func (s *site) port(iface, number int) tables.Port {
	s.t.Helper()
	ports := s.tables().Ports
	return ports[slices.IndexFunc(ports, func(p tables.Port) bool { return int(p.Interface) == iface && int(p.Number) == number })]
}

// changePort changes port 0:0.
func (s *site) changePort(change func(*zcom.PortConfig)) {
	s.t.Helper()
	c, err := s.Sys.Port(0, 0)
	rig.OK(s.t, err)
	change(&c)
	rig.OK(s.t, s.Sys.SetPort(s.Ctx, c))
}

func (s *site) until(what string, done func() bool) {
	s.t.Helper()
	child.Until(s.t, what, done)
}

// send sends to a terminal, as APP.
func (s *site) send(zlu int, text string, opts ...zcom.SendOption) {
	s.t.Helper()
	rig.OK(s.t, s.app.Send(s.Ctx, s.addr(zlu), []byte(text), opts...))
}

func (s *site) reply(m *zcom.Message, text string, opts ...zcom.SendOption) {
	s.t.Helper()
	rig.OK(s.t, s.app.Reply(s.Ctx, m, []byte(text), opts...))
}

// control returns once the request has been obeyed.
func (s *site) control(zlu int, request zcom.Request) {
	s.t.Helper()
	rig.OK(s.t, s.app.Control(s.Ctx, s.addr(zlu), request, nil, waiting))
}

// settle returns once the gateway has taken all that APP has sent.
func (s *site) settle() {
	s.t.Helper()
	s.control(loop+1, zcom.RequestEnable)
}

// A notice is what a test expects of a message.
type notice struct {
	Type   zcom.Type
	From   zcom.Addr
	Status int
	Data   string
}

func (s *site) next(p *zcom.Program) *zcom.Message {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.Ctx, child.Patience)
	defer cancel()
	m, err := p.Read(ctx)
	rig.OK(s.t, err)
	return m
}

func (s *site) expect(p *zcom.Program, want notice) *zcom.Message {
	s.t.Helper()
	m := s.next(p)
	if got := (notice{m.Type, m.From, m.Status, string(m.Data)}); got != want {
		s.t.Fatalf("read type %d from %v, status %d, %.40q; want type %d from %v, status %d, %.40q",
			got.Type, got.From, got.Status, got.Data, want.Type, want.From, want.Status, want.Data)
	}
	return m
}

// input, status and completion read APP's next message, which must be that.
func (s *site) input(zlu int, text string) *zcom.Message {
	s.t.Helper()
	return s.expect(s.app, notice{zcom.TypeInput, s.addr(zlu), 0, text})
}

func (s *site) status(zlu, status int) {
	s.t.Helper()
	s.expect(s.app, notice{zcom.TypeStatus, s.addr(zlu), status, ""})
}

func (s *site) completion(zlu, status int, text string) *zcom.Message {
	s.t.Helper()
	return s.expect(s.app, notice{zcom.TypeCompletion, s.addr(zlu), status, text})
}

// mixed reads APP's next messages, from terminal 1. Those of different types may
// come in any order, since completions and statuses have different senders.
func (s *site) mixed(want ...notice) {
	s.t.Helper()
	var got []notice
	for i := range want {
		m := s.next(s.app)
		got, want[i].From = append(got, notice{m.Type, m.From, m.Status, string(m.Data)}), s.addr(1)
	}
	for _, list := range [][]notice{got, want} {
		slices.SortStableFunc(list, func(a, b notice) int { return int(a.Type) - int(b.Type) })
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("read %v, want %v", got, want)
	}
}

// echo has APP answer all input with its own text until the test ends, and
// passes on the status of each connection that ends.
func (s *site) echo() <-chan int {
	ends := make(chan int, 1<<12)
	ctx, cancel := context.WithCancel(context.Background())
	task := rig.Go(s.t, func() error {
		for {
			m, err := s.app.Read(ctx)
			switch {
			case err != nil:
			case m.Type == zcom.TypeInput:
				err = s.app.Reply(ctx, m, m.Data)
			case m.Type == zcom.TypeStatus && m.Status != up:
				ends <- m.Status
			}
			if err != nil && !errors.Is(err, zcom.ErrStale) {
				return err
			}
		}
	})
	s.t.Cleanup(func() { cancel(); rig.Fails(s.t, task.Wait(), context.Canceled) })
	return ends
}

// stall sends a terminal more than the kernel will take, unless the caller reads,
// and returns those messages.
func (s *site) stall(zlu int, opts ...zcom.SendOption) (sent []string) {
	s.t.Helper()
	for n := range 20 {
		sent = append(sent, text(n, 60000))
		s.send(zlu, sent[n], opts...)
	}
	s.settle()
	return sent
}

// text returns message n, of about size bytes, which suits any framing.
func text(n, size int) string {
	word := fmt.Sprintf("%d.", n)
	return strings.Repeat(word, size/len(word)+1)[:max(size, len(word))]
}
