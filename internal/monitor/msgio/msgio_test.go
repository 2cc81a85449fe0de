package msgio

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/monitor/format"
)

func TestHalfALineIsNotSentWhenInputFails(t *testing.T) {
	t.Setenv("ZCOM_DIR", t.TempDir())
	sys := zcom.NewTestSystem(t)
	p, err := sys.Open("A")
	if err != nil {
		t.Fatal(err)
	}
	in := io.MultiReader(strings.NewReader("whole\nhal"), iotest.ErrReader(io.ErrNoProgress))
	if err := (Sender{}).SendInput(t.Context(), sys, "A", Input{Format: format.Line, Stdin: in}); !errors.Is(err, io.ErrNoProgress) {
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
	err := errors.Join(control.OpenQueue(t.Context(), sys, "A", control.QueueSettings{}, quiet), Sender{}.SendInput(t.Context(), sys, "A", Input{Format: format.Line, Stdin: strings.NewReader("1\n2\n3\n")}))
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
