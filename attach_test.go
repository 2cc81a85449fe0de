package zcom_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

var _ = map[zcom.Option]bool{} // An Option is comparable.

// createSized makes a system with Create and opts, and joins it.
func createSized(t *testing.T, opts ...zcom.Option) *rig.World {
	t.Helper()
	at := rig.Place(t)
	rig.OK(t, must(zcom.Attach(at.System, append(opts, zcom.Create())...))(t).Close())
	return rig.Join(t, at)
}

// wantSizes checks a system's pool, program ZLUs and Max-Message, which must be half the pool.
func wantSizes(t *testing.T, w *rig.World, pool, queues int) {
	t.Helper()
	core := must(ldm.Observe(w.At))(t)
	b := core.Tables()
	same(t, "sizes", []any{b.Header().HBPSIZE, b.Header().HSPZLU, b.Settings().MaxMessage}, []int{pool, queues, pool / 2})
	rig.OK(t, core.Close())
}

func TestSizesApplyOnlyToANewSystem(t *testing.T) {
	wantSizes(t, createSized(t, zcom.PoolSize(tables.MinPoolBytes)), tables.MinPoolBytes, 2048)
	wantSizes(t, createSized(t, zcom.MaxQueues(1)), tables.DefaultPoolBytes, 1)

	w := createSized(t, zcom.PoolSize(0), zcom.MaxQueues(2), zcom.PoolSize(1_000_001), zcom.Option{})
	w.Attach(zcom.Create(), zcom.PoolSize(8<<20), zcom.MaxQueues(100))
	wantSizes(t, w, 1_000_001, 2)
	p := w.Open("A")
	rig.Fails(t, p.Send(w.Ctx, p.Addr(), make([]byte, 500_001)), zcom.ErrTooLarge, "PoolSize", "--pool")
	must(w.Sys.Topic("T"))(t)
	rig.Fails(t, failure(w.Sys.Open("B")), zcom.ErrFull, "MaxQueues", "--queues", "Program-ZLU")
}

func TestBadSizesAreRefused(t *testing.T) {
	absent, present := rig.Place(t), rig.New(t).At
	for want, opts := range map[string][]zcom.Option{
		"have 0 bytes":         {zcom.Create(), zcom.PoolSize(0)},
		"have -1 bytes":        {zcom.Create(), zcom.PoolSize(-1)},
		"at least 65536":       {zcom.Create(), zcom.PoolSize(tables.MinPoolBytes - 1)},
		"below 4 GiB":          {zcom.Create(), zcom.PoolSize(1<<32 + 1<<20)},
		"PoolSize) at least":   {zcom.Create(), zcom.PoolSize(math.MaxUint32)},
		"have 0 queues":        {zcom.Create(), zcom.MaxQueues(0)},
		"have -1 queues":       {zcom.Create(), zcom.MaxQueues(-1)},
		"from 1 to 65000":      {zcom.Create(), zcom.MaxQueues(65001)},
		"have 65537 queues":    {zcom.Create(), zcom.MaxQueues(1<<16 + 1)},
		"give Create too":      {zcom.PoolSize(1 << 20)},
		"in place of ReadOnly": {zcom.ReadOnly(), zcom.MaxQueues(10)},
		"Create or ReadOnly":   {zcom.Create(), zcom.ReadOnly(), zcom.MaxQueues(10)},
	} {
		rig.Fails(t, failure(zcom.Attach(absent.System, opts...)), zcom.ErrInvalid, want)
		rig.Fails(t, failure(zcom.Attach(present.System, opts...)), zcom.ErrInvalid, want)
		if _, err := os.Stat(absent.Path); !errors.Is(err, os.ErrNotExist) {
			t.Fatalf("after %q, looking for the segment gave %v", want, err)
		}
	}
}

func TestTenThousandTopicsAndSomeQueues(t *testing.T) {
	w := createSized(t, zcom.MaxQueues(10100), zcom.PoolSize(8<<20))
	var last zcom.Addr
	for n := range effort.Scale(10000, 500) {
		last = must(w.Sys.Topic(fmt.Sprint("T", n)))(t)
	}
	p := w.Open("READER")
	rig.OK(t, p.Subscribe(last))
	w.Send(w.Open(""), last, "news")
	w.Drain(p, "news")
}

// The highest ZLU and the highest reply address are where a field that is too narrow would show.
func TestLargestNumberOfQueues(t *testing.T) {
	const terminalZLUs, spareReaders = math.MaxUint16 - queue.MaxQueues, 512
	config := must(tables.New(tables.Counts{ // Named programs fill the table far faster than Open would.
		Nodes: 1, TerminalZLUs: terminalZLUs, ProgramZLUs: queue.MaxQueues, Programs: queue.MaxQueues - 2, PoolBytes: 1 << 20,
	}))(t)
	for i := range queue.MaxQueues - 2 {
		config.SetProgram(i, fmt.Sprint("P", i))
	}
	at := rig.Place(t)
	rig.OK(t, ldm.Create(at, config, shm.Private))
	w := rig.Join(t, at)
	var caller *zcom.Program
	for range 1 + spareReaders {
		caller = w.Open("CALLER", zcom.Shared())
	}
	server := w.Open("SERVER", zcom.Shared(), zcom.Limit(1))
	rig.Equal(t, "the last address", w.Lookup("SERVER").String(), "1:65535")
	rig.Fails(t, failure(w.Sys.Open("ONE-MORE")), zcom.ErrFull, "65000")

	w.Send(caller, server.Addr(), "first")
	called := make(chan error)
	go func() { called <- failure(caller.Call(w.Ctx, server.Addr(), []byte("request"))) }()
	w.Read(server, "first")
	rig.OK(t, server.Reply(w.Ctx, w.Read(server, "request"), []byte("reply")))
	rig.OK(t, <-called)
}

func TestRestoreWithMoreQueuesKeepsEverything(t *testing.T) {
	raised := func(t *testing.T, file []byte, queues int) *rig.World {
		at, s := rig.Place(t), must(queue.ParseSave("a.save", file))(t)
		rig.Fails(t, s.RaiseQueues(queue.MaxQueues+1), zcom.ErrInvalid, "at most 65000")
		rig.OK(t, errors.Join(s.RaiseQueues(queues), s.RaiseQueues(1)))
		s.SetPool(2 << 20)
		rig.OK(t, ldm.Restore(at, s, shm.Private))
		w := rig.Join(t, at)
		w.Audit()
		wantSizes(t, w, 2<<20, queues)
		return w
	}
	t.Run("twice", func(t *testing.T) {
		s := furnished(t)
		work, shut, deleted := s.Lookup("WORK"), s.Lookup("1"), s.Open("DELETED")
		rig.OK(t, deleted.Delete())
		w := raised(t, save(t, raised(t, save(t, s.World), 17)), 40)
		rig.Equal(t, "the addresses", [2]zcom.Addr{w.Lookup("WORK"), w.Lookup("1")}, [2]zcom.Addr{work, shut})
		for n := range 20 {
			w.Queue(fmt.Sprint("NEW", n))
		}
		rig.Fails(t, w.Open("").Send(w.Ctx, deleted.Addr(), nil), zcom.ErrStale)
		checkFurnished(t, w)
		(&site{t: t, World: w}).add(zcom.TerminalConfig{ZLU: 3, Name: "Later"}) // This follows the port's ring of PTTs.
	})
	t.Run("version 1", func(t *testing.T) {
		checkFurnished(t, raised(t, must(os.ReadFile("testdata/version1.save"))(t), 3000))
	})
}
