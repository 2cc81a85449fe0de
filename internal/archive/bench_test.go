package archive_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// These use the disk of $TMPDIR.

func (s *site) stream(size, n int) {
	sender, data := s.Sender(s.program, s.topic("md.x")), make([]byte, size)
	for range n {
		if err := sender.Send(s.Ctx, data); err != nil {
			s.t.Fatal(err)
		}
	}
	rig.OK(s.t, s.program.Flush(s.Ctx))
}

func BenchmarkWrite(b *testing.B) {
	for _, size := range []int{64, 4096} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			s := newSite(b, "Buffer-Pool 64M")
			s.add(unlimited)
			b.SetBytes(int64(size))
			b.ResetTimer()
			s.stream(size, b.N)
			b.StopTimer()
		})
	}
}

// BenchmarkPlainAppend is the disk's own bandwidth, with a sync for every 16 MiB.
func BenchmarkPlainAppend(b *testing.B) {
	f, err := os.Create(filepath.Join(b.TempDir(), "plain"))
	rig.OK(b, err)
	chunk := make([]byte, 256<<10)
	b.SetBytes(4096)
	for n := 0; n < b.N; n += 4096 {
		for range 64 {
			_, err := f.Write(chunk)
			rig.OK(b, err)
		}
		rig.OK(b, unix.Fdatasync(int(f.Fd())))
	}
	rig.OK(b, f.Close())
}

func BenchmarkReplay(b *testing.B) {
	s := newSite(b, "Buffer-Pool 64M")
	s.add(unlimited)
	s.stream(64, b.N)
	r := s.reader(0)
	b.ReportAllocs()
	b.ResetTimer()
	for range b.N {
		if _, err := r.Next(s.Ctx); err != nil {
			b.Fatal(err)
		}
	}
	b.StopTimer()
}
