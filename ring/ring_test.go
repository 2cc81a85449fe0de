package ring

import (
	"bytes"
	"errors"
	"flag"
	"math"
	"os"
	"testing"

	"pgregory.net/rapid"

	"github.com/zcomrt/zcom/shm"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // The command line can still override it.
		panic(err)
	}
	os.Exit(m.Run())
}

func TestRingAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Every stale byte looks like a commit word.
		mem := bytes.Repeat([]byte{0, 0, 1, 0, 0, 0, 0, 0}, 1<<15)
		clear(mem[:HeaderSize])
		cursor := At(math.MaxUint32-uint32(rapid.IntRange(0, 20).Draw(t, "before wrapping")), 0)
		w, fresh := NewWriter(mem, cursor, 0, 0), uint32(HeaderSize)
		var queued [][]byte
		var f Follower
		var sent, read uint64
		room := func(t *rapid.T, n int) {
			if found, _ := w.Seek(n, cursor, new(shm.Stream)); !found {
				size := uint32(BufferFor(n) + HeaderSize*rapid.IntRange(0, 40).Draw(t, "spare"))
				if int(fresh+size) > len(mem) {
					t.Skip()
				}
				w.HandOver(fresh, size)
				fresh += size
			}
		}
		body := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 2, 3}), 0, 200)
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				data := body.Draw(t, "body")
				if !w.Fits(len(data)) {
					room(t, len(data))
				}
				copy(w.Body(len(data)), data)
				w.Seal(NewMark(7, 9), sent, len(data)).Publish(mem)
				queued, sent = append(queued, data), sent+1
			},
			"draft": func(t *rapid.T) {
				data := body.Draw(t, "body")
				if !w.Fits(len(data)) {
					t.Skip()
				}
				ahead, d := w.Ahead(), w.Draft(len(data))
				copy(d.Body(len(data)), data)
				d.Publish(NewMark(7, 9), sent, len(data))
				ahead.Store(0)
				queued, sent = append(queued, data), sent+1
			},
			"write and undo": func(t *rapid.T) {
				before, data := w, body.Draw(t, "body")
				room(t, len(data))
				copy(w.Body(len(data)), data)
				w = before
			},
			"read": func(t *rapid.T) {
				var r Record
				found, err := Read(mem, cursor, &r)
				if err != nil || found != (len(queued) > 0) {
					t.Fatalf("Read = %v, %v with %d queued", found, err, len(queued))
				}
				if read > 0 && f.Await(1) != found {
					t.Fatalf("Await and Read disagree on record %d", read)
				}
				if !found {
					return
				}
				if !bytes.Equal(r.Body, queued[0]) || cap(r.Body) != len(r.Body) || r.Word != read || r.Mark.Flags() != 7 || r.Mark.Run() != 9 {
					t.Fatalf("record %d = %+v, want body %v", read, r, queued[0])
				}
				if read > 0 && f.Adapt() {
					if word, data := f.Take(); word != read || !bytes.Equal(data, r.Body) || f.At() != r.Next {
						t.Fatalf("Take and Read disagree on record %d", read)
					}
				}
				f = Follow(mem, &r)
				cursor, queued, read = r.Next, queued[1:], read+1
			},
			"": func(t *rapid.T) {
				if got := w.Tail().Count() - cursor.Count(); int(got) != len(queued) {
					t.Fatalf("the counts say %d queued, want %d", got, len(queued))
				}
			},
		})
	})
}

func TestAheadIsFreeWhateverTheBodysLength(t *testing.T) {
	const size = 2048
	for n := 0; BufferFor(n) <= size; n++ {
		mem, data := make([]byte, size), bytes.Repeat([]byte{0xff}, n)
		w := NewWriter(mem, 0, 0, size)
		if found, _ := w.Seek(n, 0, new(shm.Stream)); !found {
			t.Fatalf("no room for %d bytes", n)
		}
		ahead, d := w.Ahead(), w.Draft(n)
		copy(d.Body(n), data)
		d.Publish(NewMark(7, 9), 1, n)
		ahead.Store(0x0101010101010101)
		var r Record
		if found, err := Read(mem, 0, &r); !found || err != nil || r.Word != 1 || !bytes.Equal(r.Body, data) {
			t.Fatalf("a store to Ahead spoiled a record of %d bytes", n)
		}
		if found, err := Read(mem, r.Next, &r); found || err != nil {
			t.Fatalf("a store to Ahead spoiled the commit word after a record of %d bytes", n)
		}
	}
}

func TestReadRefusesDamage(t *testing.T) {
	for name, commit := range map[string]uint64{
		"unknown kind":      9 << 16,
		"length too long":   kindRecord | 500,
		"jump to nothing":   64<<32 | kindWrap,
		"jump to itself":    kindWrap,
		"jump past the end": 4096<<32 | kindHandOver,
		"misaligned jump":   20<<32 | kindHandOver,
	} {
		mem := make([]byte, 256)
		shm.Word(mem).Store(commit)
		if _, err := Read(mem, 0, new(Record)); !errors.Is(err, ErrBroken) {
			t.Errorf("%s: Read = %v, want ErrBroken", name, err)
		}
	}
	if _, err := Read(make([]byte, 256), At(0, 256), new(Record)); !errors.Is(err, ErrBroken) {
		t.Errorf("past the end: Read = %v, want ErrBroken", err)
	}
}
