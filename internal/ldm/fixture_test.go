package ldm

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // The command line can still override it.
		panic(err)
	}
	os.Exit(child.WithScratch(m.Run))
}

// tb is what testing.T and rapid.T have in common.
type tb interface {
	Helper()
	Cleanup(func())
	Fatal(args ...any)
}

func must(t tb, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// scale returns full, or short under -short. It is rig.Scale, which these tests cannot import:
// rig depends on this package.
func scale(full, short int) int {
	if testing.Short() {
		return short
	}
	return full
}

// newSystem attaches to a new system of 16 programs.
func newSystem(t tb, pool uint32) *Attachment {
	t.Helper()
	config, err := tables.New(tables.Counts{Nodes: 1, ProgramZLUs: 16, PoolBytes: pool})
	must(t, err)
	return create(t, config)
}

// create attaches to a new system in a folder of its own.
func create(t tb, config *tables.Block) *Attachment {
	t.Helper()
	dir, err := os.MkdirTemp(child.Scratch(), "system")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	at := Location{"test", filepath.Join(dir, "zcom.test")}
	must(t, Create(at, config, shm.Private))
	return attach(t, at)
}

func attach(t tb, at Location) *Attachment {
	t.Helper()
	a, err := Attach(at)
	must(t, err)
	t.Cleanup(func() { must(t, a.Close()) })
	return a
}

func mustOpen(t tb, a *Attachment, name string, opts OpenOptions) *Program {
	t.Helper()
	p, err := a.Open(name, opts)
	must(t, err)
	return p
}

// payload returns size bytes that only message n has.
func payload(n, size int) []byte {
	return bytes.Repeat([]byte{byte(n), byte(n >> 8), byte(n >> 16), 1}, size/4+1)[:size]
}

func tryRead(p *Program) (m Message, err error) {
	err = p.TryRead(func(in *Message) {
		m = *in
		m.Data = bytes.Clone(in.Data)
	})
	return m, err
}

func mustBeSound(t tb, a *Attachment) {
	t.Helper()
	audit, err := a.Check()
	for _, fault := range audit.Faults {
		err = errors.Join(err, errors.New(fault.String()))
	}
	must(t, err)
}
