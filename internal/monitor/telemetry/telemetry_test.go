package telemetry

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/promise"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// maxSeries is the bound that docs/running/monitoring.md states.
const maxSeries = 2500

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, map[string]func([]string) error{"attach": func(args []string) error {
		sys, err := zcom.Attach(args[0])
		if err != nil {
			return err
		}
		fmt.Println("attached")
		child.Hold()
		return sys.Close()
	}}))
}

type site struct {
	*rig.World
	t      *testing.T
	server *Server
}

func serve(t *testing.T, lines ...string) site {
	w := rig.New(t, lines...)
	server, err := Start(w.At, "127.0.0.1:0", slog.New(slog.DiscardHandler))
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, server.Close()) })
	return site{w, t, server}
}

// ask makes a request, such as "GET /", with any headers as names and values.
func (s site) ask(request string, status int, headers ...string) string {
	s.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(s.Ctx, method, s.server.URL()+path, nil)
	rig.OK(s.t, err)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host, r.Close = r.Header.Get("Host"), true
	answer, err := (&http.Client{Transport: new(http.Transport)}).Do(r) // Through no proxy.
	rig.OK(s.t, err)
	body, err := io.ReadAll(answer.Body)
	rig.OK(s.t, err)
	rig.OK(s.t, answer.Body.Close())
	if answer.StatusCode != status {
		s.t.Fatalf("%s %q: status %d, want %d:\n%s", request, headers, answer.StatusCode, status, body)
	}
	return string(body)
}

func (s site) metrics() string { s.t.Helper(); return s.ask("GET /metrics", http.StatusOK) }

func TestMetricsFollowTheSystem(t *testing.T) {
	s := serve(t)
	p, orders := s.Open(""), s.Open("ORDERS", zcom.Limit(3))
	s.Send(p, orders.Addr(), "a", "b", "c")
	rig.Mentions(t, s.metrics(), `zcom_queue_messages{queue="ORDERS"} 3`, `zcom_queue_limit_messages{queue="ORDERS"} 3`,
		`zcom_queue_readers{queue="ORDERS"} 1`, `zcom_programs{kind="anonymous"} 1`, "zcom_queued_messages 3", "go_goroutines")
	s.Read(orders, "a")
	rig.Mentions(t, s.metrics(), `zcom_queue_messages{queue="ORDERS"} 2`, `zcom_queue_accepted_messages_total{queue="ORDERS"} 3`)
	rig.OK(t, orders.Delete())
	rig.Mentions(t, s.metrics(), `zcom_dropped_messages_total{reason="discarded"} 2`, "zcom_healthy 1")
}

func TestHealthNamesTheFault(t *testing.T) {
	s := serve(t)
	rig.Equal(t, "the answer", s.ask("GET /healthz", http.StatusOK), "ok\n")
	puppet := child.Start(t, child.Self("attach", s.At.System))
	puppet.Await("attached")
	puppet.Stop()
	rig.Mentions(t, s.ask("GET /healthz", http.StatusServiceUnavailable), "unhealthy\n", fmt.Sprint("pid ", puppet.PID()), "is stopped")
	rig.Mentions(t, s.metrics(), "zcom_healthy 0", `zcom_processes{state="stopped"} 1`)
	puppet.Signal(syscall.SIGCONT)
	puppet.Say("leave")
	rig.OK(t, puppet.Wait())
	s.ask("GET /healthz", http.StatusOK)
}

func TestOddNamesStayText(t *testing.T) {
	s := serve(t)
	for _, name := range []string{"\xff", `\xff`, "a\nzcom_healthy 7", `"} 9`, "\x1b[2J", "<script>", "café"} {
		s.Queue(name)
	}
	text := s.metrics()
	rig.Mentions(t, text, `{queue="\\xff"} 0`, `{queue="\\\\xff"} 0`, `{queue="a\\nzcom_healthy 7"} 0`, `{queue="\"} 9"} 0`,
		`{queue="\\x1b[2J"} 0`, `{queue="café"} 0`)
	rig.Equal(t, "that it is UTF-8", utf8.ValidString(text), true)
	t.Run("promtool", func(t *testing.T) { lint(t, text) })
}

func TestSeriesAreBounded(t *testing.T) {
	const queues, ports, nodes = 3000, maxPorts + 10, maxNodes + 10
	lines := []string{"Buffer-Pool 32M", "Program-ZLU 10000", "Queue-Limit 9", "Interface-Definition", "LOOPBACK 0", "Port-Definition"}
	for port := range ports {
		lines = append(lines, fmt.Sprint("Port 0:", port))
	}
	lines = append(lines, "Terminal-Definition", `Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Till"`, "Repeat 54999",
		"Node-Definition", `Local-Node 1 "127.0.0.1:8001"`)
	for node := range nodes { // No monitor runs, so nothing listens or dials.
		lines = append(lines, fmt.Sprintf(`Remote-Node %d 10 "127.0.0.1:%d"`, node+2, node+8002))
	}
	s := serve(t, lines...)
	for n := range queues {
		s.Queue(fmt.Sprint("Q", n))
	}
	s.Send(s.Open(""), s.Lookup("Q2999"), "the one backlog")

	text := s.metrics()
	rig.Mentions(t, text, `zcom_queue_messages{queue="Q2999"} 1`, `zcom_terminals{state="down"} 55000`,
		fmt.Sprintf(`zcom_omitted{kind="queue"} %d`, queues-maxQueues), `zcom_omitted{kind="port"} 10`, `zcom_omitted{kind="node"} 10`)
	series := len(regexp.MustCompile(`(?m)^[^#]`).FindAllString(text, -1))
	if t.Log(series, "series"); series > maxSeries {
		t.Errorf("there are more than %d", maxSeries)
	}
	manual, err := os.ReadFile("../../../docs/running/monitoring.md")
	rig.OK(t, err)
	for _, name := range regexp.MustCompile(`(?m)^# TYPE zcom_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !regexp.MustCompile("`" + name[1] + "[`{]").Match(manual) {
			t.Errorf("the manual lacks %s", name[1])
		}
	}
	t.Run("promtool", func(t *testing.T) { lint(t, text) })
}

func TestRoutesAndMetricsAreAsPromised(t *testing.T) {
	s := serve(t, "Queue-Limit 9", "Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0",
		"Node-Definition", `Local-Node 1 "127.0.0.1:8001"`, `Remote-Node 2 10 "127.0.0.1:8002"`)
	s.Queue("ORDERS")
	fixture.Under(s.Sys).SetDataFolder(t.TempDir())
	ended, cancel := context.WithCancel(s.Ctx)
	cancel() // No monitor runs, so the archive is only entered in the tables.
	rig.Fails(t, s.Sys.AddArchive(ended, "TICKS", ">", zcom.ArchiveConfig{}), context.Canceled)
	var offered []string
	for line := range strings.Lines(s.ask("GET /", http.StatusOK)) {
		route := "GET " + strings.Fields(line)[0]
		if offered = append(offered, route); route != "GET /healthz" { // Without a monitor, that says 503.
			s.ask(route, http.StatusOK)
		}
	}
	text := s.metrics()
	offered = append(offered, regexp.MustCompile(`(?m)^# TYPE zcom_.*`).FindAllString(text, -1)...)
	for _, series := range regexp.MustCompile(`(?m)^zcom_\w+\{.*\}`).FindAllString(text, -1) {
		if strings.HasPrefix(series, "zcom_info") { // Its labels' values change with the release.
			series = regexp.MustCompile(`="[^"]*"`).ReplaceAllString(series, "")
		}
		offered = append(offered, series)
	}
	promise.Keep(t, "testdata/api.list", offered)
}

func lint(t *testing.T, metrics string) {
	child.Needs(t, "promtool")
	cmd := exec.Command("promtool", "check", "metrics")
	cmd.Stdin = strings.NewReader(metrics)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

func TestTerminalTotalsNeverFall(t *testing.T) {
	var sum tally
	add := func(want uint64, terminals ...show.Terminal) {
		t.Helper()
		rig.Equal(t, "messages sent", sum.add(terminals).sent, want)
	}
	add(110, show.Terminal{ZLU: 1, Sent: 100}, show.Terminal{ZLU: 2, Sent: 10})
	add(114, show.Terminal{ZLU: 1, Sent: 3}, show.Terminal{ZLU: 2, Sent: 11}) // The first was reset,
	add(115, show.Terminal{ZLU: 2, Sent: 12})                                 // and then deleted.

	shared := &show.Multiplexing{Group: 3, Inbound: true}
	add(120, show.Terminal{ZLU: 3, Sent: 5, Multiplexing: shared}, show.Terminal{ZLU: 4, Sent: 5, Multiplexing: shared})
}

func TestOnlyReadingIsServed(t *testing.T) {
	s := serve(t)
	rig.Mentions(t, s.ask("GET /", http.StatusOK), "/metrics")
	s.ask("HEAD /healthz", http.StatusOK)
	s.ask("GET /other", http.StatusNotFound)
	for _, path := range []string{"/", "/metrics", "/healthz", "/debug/pprof/symbol"} {
		s.ask("POST "+path, http.StatusMethodNotAllowed)
	}
}

func TestWebPagesAreKeptOut(t *testing.T) {
	s := serve(t)
	for _, host := range []string{"localhost:9464", "LOCALHOST", "127.0.0.1", "[::1]:9464"} {
		s.ask("GET /healthz", http.StatusOK, "Host", host)
	}
	for _, host := range []string{"page.example:9464", "localhost.example", "127.0.0.1.example"} {
		rig.Mentions(t, s.ask("GET /metrics", http.StatusForbidden, "Host", host), "ask for localhost")
	}
	s.ask("GET /debug/pprof/heap", http.StatusForbidden, "Sec-Fetch-Site", "cross-site")
	s.ask("GET /debug/pprof/heap", http.StatusOK, "Sec-Fetch-Site", "none")
}

func TestProfilesAreForLoopback(t *testing.T) {
	s := serve(t)
	rig.Mentions(t, s.ask("GET /debug/pprof/goroutine?debug=1", http.StatusOK), "goroutine profile")
	s.ask("GET /debug/pprof/profile?seconds=301", http.StatusBadRequest)
	s.ask("GET /debug/pprof/trace?seconds=NaN", http.StatusBadRequest)

	// The recorder stands for a caller on another machine, who may use any name for this one.
	for path, status := range map[string]int{"/metrics": http.StatusOK, "/debug/pprof/": http.StatusForbidden} {
		ctx := context.WithValue(s.Ctx, http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 2)})
		answer := httptest.NewRecorder()
		s.server.http.Handler.ServeHTTP(answer, httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil))
		rig.Equal(t, "the status of "+path, answer.Code, status)
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	s := serve(t)
	s.server.connections.Add(maxConnections) // Real ones would time out on a slow machine.
	c, err := net.Dial("tcp", s.server.listener.Addr().String())
	rig.OK(t, err)
	_, _ = io.WriteString(c, "GET / HTTP/1.0\r\n\r\n") // It may have been closed already.
	answer, _ := io.ReadAll(c)                         // Or reset.
	rig.Equal(t, "the answer", string(answer), "")
	rig.OK(t, c.Close())
	child.Until(t, "it is no longer counted", func() bool { return s.server.connections.Load() == maxConnections })
	s.server.connections.Add(-1)
	s.ask("GET /", http.StatusOK)
}

func TestAddress(t *testing.T) {
	for text, want := range map[string]string{
		"9464": "127.0.0.1:9464", ":0": "127.0.0.1:0", "0.0.0.0:80": "0.0.0.0:80", "[::1]:1": "[::1]:1", "localhost:2": "localhost:2",
		"": "", "localhost": "", ":": "", "65536": "", ":http": "", "::1": "", "http://localhost:1": "",
	} {
		got, err := Address(text)
		if got != want || (err != nil) != (want == "") {
			t.Errorf("Address(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
}
