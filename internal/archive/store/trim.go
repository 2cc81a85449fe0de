package store

import (
	"cmp"
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
)

// Tend begins a new file if it is time to, and deletes the files that are past the limits. It returns how soon it must be
// called again if nothing is added meanwhile; 0 is never. All that was added must have been committed.
func (w *Writer) Tend() (again time.Duration, err error) {
	now := w.Now()
	hasMessages := len(w.files) > 0 && w.last().first != w.committed.first
	if hasMessages && (w.file == nil || w.Full() || w.untilFileIsOld(now) < 0) {
		err = w.beginFile()
	}
	again, trimErr := w.trim(now) // After a failure too, since this may make room on a full disk.
	return clock.Sooner(again, max(w.untilFileIsOld(now), 0)), cmp.Or(err, trimErr)
}

// until returns how long it is until a time is age old. That is negative if it is so already, and never 0.
func until(now, then int64, age time.Duration) time.Duration {
	return cmp.Or(age-time.Duration(max(now-then, 0)), -1)
}

// untilFileIsOld returns how much longer the open file may take messages, as until does, or 0 for no limit.
func (w *Writer) untilFileIsOld(now int64) time.Duration {
	if w.MaxAge == 0 || w.oldest == 0 {
		return 0
	}
	return until(now, w.oldest, w.MaxAge/slicesOfLimit)
}

// trim deletes the files that are past the limits, and returns how long it is until the next is too old, or 0.
func (w *Writer) trim(now int64) (time.Duration, error) {
	for len(w.files) > 1 {
		if !w.tooLarge() {
			if w.MaxAge == 0 {
				break
			} else if left := until(now, w.newestInOldest(), w.MaxAge); left > 0 {
				return left, nil
			}
		}
		if err := w.folder.remove(fileName(w.files[0].first)); err != nil {
			return 0, err
		}
		w.bytes, w.files = w.bytes-w.files[0].size, w.files[1:]
	}
	return 0, nil
}

// tooLarge reports whether the oldest file must go for the last to have room to fill. The newest message is
// kept even if it is over the limit by itself.
func (w *Writer) tooLarge() bool {
	if w.MaxSize == 0 || w.files[1].first == w.committed.first {
		return false
	}
	return w.bytes+max(w.fileSize()-w.last().size, 0) > w.MaxSize
}

// newestInOldest returns the time of the last message in the oldest file, which is in the label of the next. If that
// cannot be read it returns a later time, so that nothing is deleted early.
func (w *Writer) newestInOldest() int64 {
	oldest := &w.files[0]
	for i := 1; oldest.newest == 0 && i < len(w.files); i++ {
		oldest.newest, _ = w.folder.timeBefore(w.files[i].first) // Readers report the error.
	}
	return cmp.Or(oldest.newest, w.committed.time)
}
