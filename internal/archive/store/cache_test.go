package store

import (
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/disk"
)

// cachedPages returns how many pages of a file are in the page cache.
func cachedPages(t *testing.T, path string) (n int) {
	t.Helper()
	f, err := os.Open(path)
	must(t, err)
	defer func() { must(t, f.Close()) }()
	info, err := f.Stat()
	must(t, err)
	b, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	must(t, err)
	defer func() { must(t, unix.Munmap(b)) }()
	pages := make([]byte, (len(b)-1)/os.Getpagesize()+1)
	if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), uintptr(unsafe.Pointer(&pages[0]))); errno != 0 {
		t.Skipf("mincore: %v", errno)
	}
	for _, p := range pages {
		n += int(p & 1)
	}
	return n
}

func TestOnlyTheNewestHistoryStaysInThePageCache(t *testing.T) {
	data := disk.Folder(t.TempDir())
	probe, err := data.Create("probe")
	must(t, err)
	_, err = probe.WriteAt(make([]byte, 1<<16), 0)
	must(t, err)
	must(t, probe.Sync())
	must(t, unix.Fadvise(int(probe.(interface{ Fd() uintptr }).Fd()), 0, 0, unix.FADV_DONTNEED))
	must(t, probe.Close())
	if cachedPages(t, data.Path("probe")) > 0 {
		t.Skip("the file system of the temporary folder keeps its files in memory")
	}

	const fileSize, files, kept = 128 << 10, 6, 2
	defer func(was int64) { cachedBytes = was }(cachedBytes)
	cachedBytes = kept * fileSize
	d := newDesk(t, data, Options{MaxSize: slicesOfLimit * fileSize})
	for len(d.files) <= files {
		d.write(t, 1, 200)
	}
	d.Close()
	for i, f := range d.files[:files] {
		if pages, want := cachedPages(t, d.folder.Path(fileName(f.first))), i >= files-kept; (pages > 0) != want {
			t.Errorf("file %d of %d has %d pages in the cache; want some: %v", i+1, files, pages, want)
		}
	}
}
