package monitor

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		`Café "12" \ �`:   `Café "12" \ �`,
		"a\r\n\tb\x00":    `a\r\n\tb\x00`,
		"\x1b[2J\x7f\xff": `\x1b[2J\x7f\xff`,
		"\u009b\u202e":    `\u009b\u202e`,
	} {
		if got := Escape(text); got != want {
			t.Errorf("Escape(%q) = %s, want %s", text, got, want)
		}
	}
}

func TestHalfALineIsNotSentWhenInputFails(t *testing.T) {
	t.Setenv("ZCOM_DIR", t.TempDir())
	sys := zcom.NewTestSystem(t)
	p, err := sys.Open("A")
	if err != nil {
		t.Fatal(err)
	}
	in := io.MultiReader(strings.NewReader("whole\nhal"), iotest.ErrReader(io.ErrNoProgress))
	if err := (Sending{}).SendInput(t.Context(), sys, "A", Input{Format: format.Line, Stdin: in}); !errors.Is(err, io.ErrNoProgress) {
		t.Errorf("error = %v, want the input's", err)
	}
	if stat, err := p.Stat(); err != nil || stat.Queued != 1 {
		t.Errorf("queued = %d, %v; want 1", stat.Queued, err)
	}
}

func TestReadEndsWithItsContextDespiteABacklog(t *testing.T) {
	t.Setenv("ZCOM_DIR", t.TempDir())
	sys := zcom.NewTestSystem(t)
	quiet := func(string) {}
	err := errors.Join(OpenQueue(t.Context(), sys, "A", 0, quiet), Sending{}.SendInput(t.Context(), sys, "A", Input{Format: format.Line, Stdin: strings.NewReader("1\n2\n3\n")}))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var got string
	err = Reader{Name: "A", Remark: quiet}.Read(ctx, sys, func(m format.Message) error {
		got += string(m.Data)
		cancel()
		return nil
	})
	if err != nil || got != "1" {
		t.Errorf("read %q, %v; want only the first", got, err)
	}
}

func TestNamerReadsTheStatusOnceForEachAddress(t *testing.T) {
	t.Setenv("ZCOM_DIR", t.TempDir())
	sys := zcom.NewTestSystem(t)
	n := newNamer(sys)
	for _, queue := range []string{"FIRST", "SECOND"} {
		p, err := sys.Open(queue)
		rig.OK(t, err)
		addr := p.Addr()
		rig.Equal(t, "the name", n.nameOf(addr), `"`+queue+`"`)
		rig.OK(t, p.Delete())
		rig.Equal(t, "what the status says now", programName(sys, addr), "")
		rig.Equal(t, "what is remembered", n.queueName(addr), queue)
		rig.Equal(t, "the deleted queue", n.nameOf(addr), addr.String())
	}
}
