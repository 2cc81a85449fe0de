package store

import "github.com/zcomrt/zcom/internal/disk"

// cachedBytes is how much of an archive's newest history is left in the page cache, for readers that are a little behind.
// The rest would fill all free memory with pages that are seldom read, and every write would need memory that is cold.
var cachedBytes int64 = 128 << 20

// uncacheOld drops from the page cache each file that now has cachedBytes of newer ones, and had not before the
// last file was finished. Dropping takes milliseconds, so it is done beside the next writes.
func (w *Writer) uncacheOld() {
	finished := w.files[:len(w.files)-1]
	if len(finished) == 0 {
		return
	}
	added := finished[len(finished)-1].size
	for i, newer := len(finished)-1, int64(0); i >= 0 && newer-added < cachedBytes; i, newer = i-1, newer+finished[i].size {
		if newer < cachedBytes {
			continue
		} else if f, err := w.folder.Open(fileName(finished[i].first)); err == nil { // Readers report the error.
			w.uncaching.Go(func() {
				disk.Uncache(f)
				_ = f.Close() // It was not even read.
			})
		}
	}
}
