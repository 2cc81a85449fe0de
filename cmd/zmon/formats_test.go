package main

import (
	"bytes"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

func (w world) shell(script string, args ...string) *child.Process {
	w.Helper()
	return child.Start(w.T, exec.Command("sh", append([]string{"-c", "exec 2>&1; " + script, "sh"}, args...)...))
}

func TestAPipeRoundTripsAnyBytes(t *testing.T) {
	messages := rapid.SliceOfN(rapid.SliceOf(rapid.Byte()), 200, 200).Example(1)
	messages = append(messages, nil, []byte("\r\n"), []byte("\ufeff"), bytes.Repeat([]byte{0, '\n', 0xff}, 65535/3))
	for _, as := range []string{"hex", "len2", "len4", "json"} {
		t.Run(as, func(t *testing.T) {
			w := newWorld(t)
			sys := w.attach()
			a, b := w.open(sys, "A"), w.open(sys, "B")
			for i, data := range messages {
				w.must(a.Send(t.Context(), a.Addr(), data, zcom.Tags(uint16(i), 9)))
			}
			w.must(a.Close())
			w.finish(w.shell(`zmon peek A --format $1 | zmon send B --format $1 &&
				zmon read A --format $1 --count $2 | zmon send B --format $1`, as, strconv.Itoa(len(messages))), 0)
			for i := range 2 * len(messages) {
				m, err := b.TryRead()
				w.must(err)
				if i %= len(messages); !bytes.Equal(m.Data, messages[i]) || as == "json" && m.Tags != [2]uint16{uint16(i), 9} {
					t.Fatalf("message %d = %.40q with tags %v, want %.40q", i, m.Data, m.Tags, messages[i])
				}
			}
			if queued := w.report().Queued; queued != 0 {
				t.Errorf("%d messages are left", queued)
			}
		})
	}
}

func TestSendReadsLinesHoweverTheyWereSaved(t *testing.T) {
	w := newWorld(t)
	a := w.open(w.attach(), "A")
	for _, c := range []struct {
		printf, flags string
		want          []string
		warning       string
	}{
		{printf: `one\rtwo\r`, want: []string{"one", "two"}},
		{printf: `\357\273\277one\r\ntwo\r\n`, want: []string{"one", "two"}},
		{printf: `\377\376\351\000\r\000\n\000z\000`, want: []string{"é", "z"}},
		{printf: `\377\376z\000\r\000`, flags: "--file -", want: []string{"\xff\xfez\x00\r\x00"}},
		{printf: `a\nb\rc\nd\re\n`, want: []string{"a", "b\rc", "d\re"}, warning: "warning: line 2: it holds a CR"},
		{printf: `qg\n\000`, want: []string{"qg", "\x00"}, warning: "warning: line 2: it starts or ends with a zero byte"},
	} {
		said := w.finish(w.shell(`printf "$1" | zmon send A $2`, c.printf, c.flags), 0)
		if c.warning == "" && said != "" || !strings.Contains(said, c.warning) || strings.Count(said, "warning") > 1 {
			t.Errorf("%s: send said %q, want %q", c.printf, said, c.warning)
		}
		var got []string
		for m, err := a.TryRead(); err == nil; m, err = a.TryRead() {
			got = append(got, string(m.Data))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: sent %q, want %q", c.printf, got, c.want)
		}
	}
}

func TestReadToAFullDiskTakesNothing(t *testing.T) {
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skipf("this host has no /dev/full: %v", err)
	}
	w := newWorld(t)
	w.attach()
	w.run("open", "A")
	w.run("send", "A", "kept")
	for _, as := range []string{"line", "raw", "hex", "len4", "json"} {
		w.wantText(w.finish(w.shell(`zmon read A --format $1 > /dev/full`, as), 1), "no space left", "stays queued")
	}
	w.wantText(w.run("read", "A", "--count", "1", "--format", "json"), `"redelivered":true`, `"text":"kept"`)
	w.run("open", "T", "--topic")
	w.wantText(w.finish(w.start("record", "T", "/dev/full"), 1), "no space left")
}

func TestPeekLeavesABacklogToItsReader(t *testing.T) {
	w := newWorld(t)
	p := w.open(w.attach(), "A")
	for _, text := range []string{"one", "t\x1bo"} {
		w.must(p.Send(t.Context(), p.Addr(), []byte(text)))
	}
	receiver, err := p.Receiver()
	w.must(err)
	_, err = receiver.Next(t.Context())
	w.must(err)
	w.wantText(w.run("peek", "A"), " held ", " one\n", ` t\x1bo`)
	if m, err := receiver.Next(t.Context()); err != nil || string(m.Data) != "t\x1bo" || m.Redelivered {
		t.Errorf("the reader got %+v, %v", m, err)
	}
}

func TestJSONEscapesWhatCouldDriveATerminal(t *testing.T) {
	w := newWorld(t)
	w.open(w.attach(), "é\x7f\u009b\U000e0001")
	w.wantText(w.run("show", "programs", "--json"), `"é\u007f\u009b\udb40\udc01"`)
}
