package top

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	tea "charm.land/bubbletea/v2"
	"charm.land/lipgloss/v2"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
)

// A desk is a model over a real system, whose refreshes the test makes, a second apart.
type desk struct {
	testing.TB
	*model
	system *ldm.Attachment
	sender *ldm.Program
}

func newDesk(t testing.TB, terminals int, opts Options) *desk {
	t.Setenv("ZCOM_DIR", t.TempDir())
	d := &desk{TB: t}
	config, _, err := ttgen.Compile("desk.answ", fmt.Appendf(nil, "TTGEN\nConfiguration\nBuffer-Pool 1M\nInterface-Definition\nLOOPBACK 0\n"+
		"Port-Definition\nPort 0:0\nTerminal-Definition\nTerm 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 \"Till\"\nRepeat %d\n"+
		"Node-Definition\nLocal-Node 1 \"127.0.0.1:1\"\nRemote-Node 2 10 \"127.0.0.1:2\"\nEnd$\n", terminals-1))
	d.must(err)
	at, err := queue.Locate("default")
	d.must(err)
	d.must(ldm.Create(at, config, shm.Private))
	d.system, err = ldm.Attach(at)
	d.must(err)
	core, err := ldm.Observe(at)
	d.must(err)
	t.Cleanup(func() { d.must(core.Close()); d.must(d.system.Close()) })
	d.sender = d.open("SENDER", 0)
	d.model, err = newModel(core, opts)
	d.must(err)
	return d
}

func (d *desk) must(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}

func (d *desk) open(name string, limit int) *ldm.Program {
	p, err := d.system.Open(name, queue.OpenOptions{Limit: limit})
	d.must(err)
	return p
}

func (d *desk) send(to msg.Addr, n int) {
	for range n {
		d.must(d.sender.TrySend(to, []byte("x"), msg.SendOptions{}))
	}
}

func (d *desk) tick() tea.Cmd {
	msg := d.look().(surveyed)
	if msg.err == nil {
		msg.survey.At = d.At.Add(time.Second)
	}
	_, next := d.Update(msg)
	return next
}

var named = map[string]rune{
	"enter": tea.KeyEnter, "esc": tea.KeyEscape, "down": tea.KeyDown, "end": tea.KeyEnd, "pgdown": tea.KeyPgDown,
	"backspace": tea.KeyBackspace, "space": tea.KeySpace, "left": tea.KeyLeft,
}

// keys presses each word that names a key, and types the others.
func (d *desk) keys(words string) (last tea.Cmd) {
	for word := range strings.FieldsSeq(words) {
		if code, ok := named[word]; ok {
			_, last = d.Update(tea.KeyPressMsg{Code: code, Text: when(word == "space", " ")})
			continue
		}
		for _, r := range word {
			_, last = d.Update(tea.KeyPressMsg{Code: r, Text: string(r)})
		}
	}
	return last
}

var styling = regexp.MustCompile("\x1b\\[[0-9;]*m")

func (d *desk) text() string { return styling.ReplaceAllString(d.screen(), "") }

func (d *desk) shows(patterns ...string) {
	d.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(d.text()) {
			d.Errorf("want %#q in:\n%s", pattern, d.text())
		}
	}
}

func TestRatesAndDepths(t *testing.T) {
	d := newDesk(t, 2, Options{Unicode: true})
	jobs := d.open("JOBS", 100)
	d.send(jobs.Addr(), 10)
	d.tick()
	d.shows(`JOBS +0 +0 +10 +100 ■····· not reading`) // What came before the first look is no rate.
	d.send(jobs.Addr(), 40)
	d.tick()
	d.send(jobs.Addr(), 20)
	for range 5 {
		d.must(jobs.Read(d.Context(), func(*msg.Message) {}))
	}
	d.tick()
	d.shows(`JOBS +20 +5 +▇▄ +65 +100 ■■■■·· reading`, `Traffic +20/s`)

	d.must(jobs.Delete())
	d.send(d.open("NEXT", 0).Addr(), 3)
	d.tick()
	d.shows(`NEXT +0 +0 +3 +- `, `Drops 65`)
	d.keys("7")
	d.shows(`discarded +65 +65 +▇`)
}

func TestSortFilterAndOpen(t *testing.T) {
	d := newDesk(t, 55_000, Options{View: "terminals"})
	busy, err := d.system.Lookup("43210")
	d.must(err)
	d.send(busy, 7)
	d.tick()
	d.keys("end")
	d.shows(`^>55000 Till`, `55000/55000$`)
	d.keys("SSSS")
	d.shows(`QUEUEDv.*\n>43210 Till .* 7 `)
	d.keys("r")
	d.shows(`QUEUED\^.*\n>1 `)
	d.keys("/4321 space tiLLx backspace enter")
	d.shows(`^>4321 `, `Filter: 4321 tiLL .* 1/16$`)
	d.keys("end enter")
	d.shows(`terminal 43210 \("Till"\)`, `7 messages queued`, `LTZLU +43210$`)
	d.keys("end")
	d.shows(`PTERCT +0$`)
	d.keys("esc /zzz")
	d.shows("No row has those words")
	d.keys("enter enter esc")
	d.shows(`1/55000$`)
}

func TestTheCursorStaysWithItsRow(t *testing.T) {
	d := newDesk(t, 2, Options{})
	a, b := d.open("A", 0), d.open("B", 0)
	d.send(a.Addr(), 2)
	d.send(b.Addr(), 1)
	d.tick()
	d.keys("ssssss down")
	d.send(b.Addr(), 5)
	d.tick()
	d.shows(`QUEUEDv.*\n>\d+ +B `)
	d.keys("enter")
	d.must(b.Delete())
	d.tick()
	d.shows("This row has gone")
}

func TestAWaitIsShownWithItsCulprit(t *testing.T) {
	d := newDesk(t, 2, Options{View: "waits"})
	jobs := d.open("JOBS", 1)
	to := jobs.Addr()
	jobs.Close()
	d.send(to, 1)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- d.sender.Send(ctx, to, nil, msg.SendOptions{}) }()
	defer func() {
		if cancel(); <-done == nil {
			t.Error("a full queue took the message")
		}
	}()
	child.Until(t, "the sender waits", func() bool { d.tick(); return len(d.Waits) == 1 })
	d.shows(`queue "JOBS" +limit +\S+ queue "JOBS"`, `not healthy: look first at queue "JOBS", which holds up 1 process`)
	d.keys("enter")
	d.shows(`\) > queue "JOBS"$`, "start its program")
}

func TestEveryScreenFitsAndIsInert(t *testing.T) {
	for _, opts := range []Options{{}, {Colour: true, Unicode: true}} {
		d := newDesk(t, 30, opts)
		for _, name := range []string{"\x1b[2J\a\u202e\n\xff", strings.Repeat("銀行", 10)} {
			p := d.open(name, 1)
			d.send(p.Addr(), 1)
			p.Close()
		}
		d.tick()
		for _, size := range [][2]int{{80, 24}, {200, 60}, {40, 10}, {39, 9}, {1, 1}} {
			d.Update(tea.WindowSizeMsg{Width: size[0], Height: size[1]})
			for _, view := range "12345678" {
				for _, keys := range []string{string(view), "s down", "enter", "pgdown", "?", "esc /\x1b[", "esc"} {
					d.keys(keys)
					if screen := d.screen(); lipgloss.Width(screen) > size[0] || lipgloss.Height(screen) > size[1] ||
						strings.ContainsAny(d.text(), "\x1b\a\u202e") || !opts.Colour && regexp.MustCompile(`\x1b\[(\d+;)*3\d`).MatchString(screen) {
						t.Fatalf("at %v with %+v, after %q:\n%q", size, opts, keys, screen)
					}
				}
			}
		}
	}
}

func TestEveryColumnFitsEightyCharacters(t *testing.T) {
	d := newDesk(t, 2, Options{})
	for range views {
		d.keys("left")
		line := 0
		for i, width := range d.sheet.widths(80) {
			if line += 1 + width; len(d.sheet.columns[i].title) >= width {
				t.Errorf("%s has no room to be marked as sorted", d.sheet.columns[i].title)
			}
		}
		if line != 80 || lipgloss.Width(d.tabs()) > 80 {
			t.Errorf("%s takes %d characters, under %q", views[d.view].name, line, d.tabs())
		}
	}
}

func TestPauseKeepsOneRefreshOwed(t *testing.T) {
	d := newDesk(t, 2, Options{})
	if d.keys("space space") != nil {
		t.Error("a second refresh was started beside the first")
	}
	d.keys("space")
	d.open("LATE", 0)
	if _, next := d.Update(due{}); next != nil || d.tick() != nil || strings.Contains(d.text(), "LATE") {
		t.Errorf("it went on while paused:\n%s", d.text())
	}
	d.shows("paused")
	d.Update(d.keys("space")())
	d.shows("LATE")
}

func TestItEndsWithTheSystemOrItsContext(t *testing.T) {
	d := newDesk(t, 2, Options{})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	d.must(Run(ctx, d.core, nil, io.Discard, Options{Interval: time.Hour}))

	_, err := d.system.Stop(queue.StopAndDiscard)
	d.must(err)
	if _, quits := d.tick()().(tea.QuitMsg); !quits || d.err == nil || d.err.Error() != `system "default" has been stopped` {
		t.Errorf("quits = %v, with %v", quits, d.err)
	}
}

func TestPace(t *testing.T) {
	p := pacer{least: time.Second}
	for _, step := range []struct{ cost, rest time.Duration }{{90, 1000}, {2, 1000}, {30, 1000}, {25, 2500}, {1, 1000}} {
		if got := p.rest(step.cost * time.Millisecond); got != step.rest*time.Millisecond {
			t.Errorf("after %d ms it rests %v, want %d ms", step.cost, got, step.rest)
		}
	}
}

func TestCompact(t *testing.T) {
	for n, want := range map[float64]string{0: "0", 0.01: "0.1", 9999: "9999", 9999.9: "10.0k", 99_990: "100k", 999_900: "1.0M", 36.2e6: "36.2M", 1.8e19: "18.0E"} {
		if got := compact(n); got != want {
			t.Errorf("compact(%v) = %s, want %s", n, got, want)
		}
	}
}

func BenchmarkRefresh(b *testing.B) {
	for _, c := range []struct {
		name, keys string
		terminals  int
	}{{"small", "1", 2}, {"terminals", "2", 55_000}, {"sorted", "2ssss", 55_000}, {"filtered", "2/up enter", 55_000}} {
		b.Run(c.name, func(b *testing.B) {
			d := newDesk(b, c.terminals, Options{Colour: true, Unicode: true})
			d.keys(c.keys)
			began := cpuTime()
			for b.Loop() {
				d.tick()
				d.screen()
			}
			b.ReportMetric((cpuTime()-began).Seconds()*1000/float64(b.N), "CPU-ms/op")
		})
	}
}
