package alloc

import (
	"flag"
	"math/rand/v2"
	"os"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // The command line can still override it.
		panic(err)
	}
	os.Exit(m.Run())
}

type fataler interface{ Fatal(args ...any) }

func newMemory(size uint32) (mem []byte, start uint32) {
	start = uint32(TableSize(size)+63) &^ 63
	return make([]byte, start+size), start
}

func newPool(t fataler, size uint32) *Pool {
	mem, start := newMemory(size)
	p, err := Open(mem, 0, start, size, 1)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func nobodyPresent(uint16) bool { return false }

// longestGap returns the most pages in a row, outside the reserve, that no block touches.
func longestGap(p *Pool, held map[Block]uint64) (longest int) {
	used := make([]bool, len(p.pages))
	for b := range held {
		for at := b.Offset; at < b.Offset+b.Size; at += unit {
			used[(at-p.start)>>p.pageShift] = true
		}
	}
	gap := 0
	for _, u := range used[p.reserved:] {
		if gap++; u {
			gap = 0
		}
		longest = max(longest, gap)
	}
	return longest
}

func TestPoolAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := newPool(t, rapid.SampledFrom([]uint32{65536, 200_000, 1 << 20}).Draw(t, "pool"))
		held, order := map[Block]uint64{}, []Block{}
		rover := Rover{Spread: rapid.SampledFrom([]int{0, 40_000, 4 << 20}).Draw(t, "spread")}
		var owners uint64
		add := func(b Block, n int) {
			for other := range held {
				if b.Offset < other.Offset+other.Size && other.Offset < b.Offset+b.Size {
					t.Fatalf("%v overlaps %v", b, other)
				}
			}
			if int(b.Size) < n || b.Offset < p.start || int(b.Offset+b.Size-p.start) > p.Capacity() {
				t.Fatalf("%v cannot hold %d bytes inside the pool", b, n)
			}
			held[b], order = owners, append(order, b)
		}
		pick := func(t *rapid.T) int {
			if len(order) == 0 {
				t.Skip()
			}
			return rapid.IntRange(0, len(order)-1).Draw(t, "block")
		}
		t.Repeat(map[string]func(*rapid.T){
			"alloc": func(t *rapid.T) {
				n := rapid.OneOf(rapid.IntRange(0, 5000), rapid.IntRange(0, p.Capacity())).Draw(t, "bytes")
				owners++
				if b, ok := p.Alloc(n, owners, &rover); ok {
					add(b, n)
				} else if gap := longestGap(p, held); gap >= p.pagesFor(p.SizeFor(n)) {
					t.Fatalf("no block of %d bytes, though %d pages in a row are free", n, gap)
				}
			},
			"reserve": func(t *rapid.T) {
				n := rapid.IntRange(0, 4096).Draw(t, "bytes")
				owners++
				if b, ok := p.Reserve(n, owners); ok {
					add(b, n)
				}
			},
			"free": func(t *rapid.T) {
				i := pick(t)
				b := order[i]
				if p.Free(b.Offset, held[b]+1) || !p.Free(b.Offset, held[b]) || p.Free(b.Offset, held[b]) {
					t.Fatalf("%v must be freed by its owner only, and once", b)
				}
				delete(held, b)
				order = append(order[:i], order[i+1:]...)
			},
			"transfer": func(t *rapid.T) {
				b := order[pick(t)]
				if owners++; !p.Transfer(b.Offset, held[b], owners) {
					t.Fatalf("%v was not passed on", b)
				}
				held[b] = owners
			},
			"": func(t *rapid.T) {
				n := 0
				for b, owner := range p.Held() {
					if found, o := p.Find(b.Offset + b.Size - 1); held[b] != owner || found != b || o != owner {
						t.Fatalf("%v has owner %d, want %d", b, owner, held[b])
					}
					n++
				}
				if faults := p.Check(nobodyPresent); n != len(held) || len(faults) > 0 {
					t.Fatalf("%d blocks held, want %d; faults: %v", n, len(held), faults)
				}
			},
		})
	})
}

func TestRoverGoesRoundItsSpread(t *testing.T) {
	for _, size := range []int{4096, 3 * 4096} {
		for _, blocks := range []int{1, 20} {
			p, rover, seen := newPool(t, 1<<20), Rover{Spread: blocks * size}, map[Block]bool{}
			for range 100 {
				b, ok := p.Alloc(size, 1, &rover)
				if !ok || !p.Free(b.Offset, 1) {
					t.Fatalf("Alloc = %v, %v", b, ok)
				}
				seen[b] = true
			}
			if len(seen) != blocks {
				t.Errorf("a spread of %d blocks of %d bytes used %d", blocks, size, len(seen))
			}
		}
	}
}

func TestReserveOutlastsAFullPool(t *testing.T) {
	p := newPool(t, 200_000)
	if _, ok := p.Alloc(p.Largest(), 1, nil); !ok {
		t.Fatal("an empty pool did not give its largest block")
	}
	if _, ok := p.Alloc(1, 2, nil); ok {
		t.Error("Alloc drew on the reserve")
	}
	if _, ok := p.Reserve(4096, 3); !ok {
		t.Error("the reserve is empty")
	}
}

func TestUsersNeverShareABlock(t *testing.T) {
	const size = 256 << 10
	mem, start := newMemory(size)
	var users sync.WaitGroup
	for user := range byte(4) {
		p, err := Open(mem, 0, start, size, uint16(user))
		if err != nil {
			t.Fatal(err)
		}
		users.Go(func() {
			random, owner := rand.New(rand.NewPCG(1, uint64(user))), uint64(user)+1
			var rover Rover
			for range 20_000 {
				b, ok := p.Alloc(1<<random.IntN(16), owner, &rover)
				for at := b.Offset; ok && at < b.Offset+b.Size; at += unit {
					mem[at] = user
				}
				for at := b.Offset; ok && at < b.Offset+b.Size; at += unit {
					if mem[at] != user {
						t.Errorf("user %d wrote user %d's block", mem[at], user)
					}
				}
				if ok && !p.Free(b.Offset, owner) {
					t.Errorf("user %d lost %v", user, b)
				}
			}
		})
	}
	p, err := Open(mem, 0, start, size, 9)
	if err != nil {
		t.Fatal(err)
	}
	for range 2000 {
		if faults := p.Check(func(uint16) bool { return true }); len(faults) > 0 {
			t.Errorf("false alarm: %v", faults)
		}
	}
	users.Wait()
	if _, ok := p.Alloc(p.Largest(), 9, nil); !ok {
		t.Error("the pool did not come back whole")
	}
}

func TestCheckFindsABrokenRun(t *testing.T) {
	p := newPool(t, 200_000)
	b, _ := p.Alloc(3*4096, 1, nil)
	p.pages[(b.Offset-p.start)>>p.pageShift+1].Store(0)
	if faults := p.Check(nobodyPresent); len(faults) != 1 {
		t.Errorf("faults = %q, want one", faults)
	}
}

func TestOpenRefusesWhatDoesNotFit(t *testing.T) {
	mem, start := newMemory(65536)
	for name, args := range map[string][3]uint32{
		"too small":         {0, start, 4096},
		"past the end":      {0, start + 64, 65536},
		"misaligned":        {0, start - 8, 65536},
		"tables past it":    {uint32(len(mem)), start, 65536},
		"tables misaligned": {4, start, 65536},
	} {
		if _, err := Open(mem, uint64(args[0]), args[1], args[2], 1); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
