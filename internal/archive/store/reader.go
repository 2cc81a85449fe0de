package store

import (
	"errors"
	"io"
	"io/fs"
	"slices"
	"sort"
	"time"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// maxFollowing is how many files ahead a Reader remembers, so that it seldom lists the folder.
const maxFollowing = 1024

// A Start says where a Reader begins. The zero Start is the oldest message.
type Start struct {
	Number uint64
	Time   int64 // If not 0, it begins with the first message that was archived then or later, in Unix nanoseconds.
}

// Since returns the Start for a time.
func Since(t time.Time) Start {
	if t.Unix() <= 0 {
		return Start{}
	}
	return Start{Time: clock.WallOf(t)}
}

// A Reader reads an archive in order, while a Writer in any process adds to it and trims it. It belongs to one goroutine.
type Reader struct {
	folder folder
	since  int64  // Messages from before this time are passed over.
	want   uint64 // The number of the next message to return, if that is still there. It is 0 until the start has been found.

	file      *disk.Reader // Nil between files.
	closed    *disk.Reader // The last, for its buffer.
	first     uint64       // The file's first number.
	following []uint64     // Those of the files after it. It is empty until there are known to be any.
	at        uint64       // The number that the next record should have.

	header  header // Of the frame that is being read.
	offset  int64  // Likewise.
	left    uint32 // Its records that have not been read.
	decoder decoder
	message Message

	started    bool   // A message has been returned,
	missedEver uint64 // and its frame had this.
}

// NewReader returns a Reader. It opens no file until it is asked for a message.
func NewReader(data disk.FS, archive string, start Start) *Reader {
	return &Reader{folder: folderOf(data, archive), since: start.Time, want: start.Number}
}

// File returns the first number of the file that the Reader opened last, or 0.
func (r *Reader) File() uint64 { return r.first }

// Close closes the Reader's file.
func (r *Reader) Close() {
	if r.file != nil {
		_ = r.file.Close() // It was only read.
		r.closed, r.file, r.left = r.file, nil, 0
	}
}

// Next returns the next message, or io.EOF if that is beyond synced. The message lasts until the next call.
// After any error it may be called again, and goes on from the same place.
func (r *Reader) Next(synced Extent) (*Message, error) {
	m := &r.message
	for {
		for r.left == 0 {
			if err := r.nextFrame(synced); err != nil {
				return nil, err
			}
		}
		if !r.decoder.next(m) {
			r.file.SetOffset(r.offset)
			r.at, r.left = r.header.first, 0
			return nil, r.folder.damage(r.first, r.offset, errMalformed)
		}
		m.Number, r.at, r.left = r.at, r.at+1, r.left-1
		if m.Number < r.want {
			continue
		}
		m.Missed, r.want = m.Number-r.want, r.at
		if r.started {
			m.Missed += max(r.header.missedEver, r.missedEver) - r.missedEver
		} else if m.Number == r.header.first {
			m.Missed += r.header.missed
		}
		r.started, r.missedEver = true, r.header.missedEver
		return m, nil
	}
}

// nextFrame takes one step towards a frame that has messages: it opens a file, ends one, or reads a frame.
func (r *Reader) nextFrame(synced Extent) error {
	switch {
	case max(r.at, r.want) >= synced.Next:
		return io.EOF
	case r.file == nil:
		return r.seek(synced)
	case len(r.following) == 0 && synced.Current > r.first:
		return r.findFollowing(synced)
	case len(r.following) > 0 && r.at >= r.following[0]:
		return r.enter(r.following)
	}
	end := r.end(synced)
	frame, err := r.file.Next()
	if isEnd(err) {
		return r.folder.damage(r.first, r.file.Offset(), errShort(r.at, end))
	} else if err != nil {
		return err
	}
	h, records, _, err := parseFrame(frame.Payload)
	if err == nil && (h.first < r.at || h.count > 0 && h.end() > end) {
		err = errOutOfOrder
	}
	switch {
	case err != nil:
		r.file.SetOffset(frame.Offset)
		return r.folder.damage(r.first, frame.Offset, err)
	case h.count == 0:
		r.at = min(h.first, end)
	case h.time < r.since:
		r.at, r.want = h.end(), max(r.want, h.end())
	default:
		r.header, r.offset, r.at, r.left = h, frame.Offset, h.first, h.count
		r.decoder.begin(records, &r.message)
		r.message.Time = h.time
	}
	return nil
}

// end returns the number at which the Reader must stop in its file.
func (r *Reader) end(synced Extent) uint64 {
	if len(r.following) > 0 {
		return min(r.following[0], synced.Next)
	}
	return synced.Next
}

// enter opens the first of some files. If that has been deleted meanwhile, it leaves the Reader between files.
// Files are deleted oldest first, so if it is still there, a list that was made earlier has left out none after it.
func (r *Reader) enter(firsts []uint64) error {
	r.Close()
	file, _, _, err := r.folder.open(firsts[0])
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	file.TakeBuffer(r.closed)
	r.file, r.first, r.at = file, firsts[0], firsts[0]
	r.following = slices.Clone(firsts[1:min(len(firsts), maxFollowing)])
	return nil
}

// findFollowing learns where the file ends, now that it is no longer the last.
func (r *Reader) findFollowing(synced Extent) error {
	firsts, err := r.folder.files()
	if err != nil {
		return err
	} else if _, err := r.folder.sizeOf(r.first); errors.Is(err, fs.ErrNotExist) { // The limits have overtaken the Reader.
		r.Close()
		return nil
	} else if err != nil {
		return err
	}
	i := sort.Search(len(firsts), func(i int) bool { return firsts[i] > r.first })
	if r.following = slices.Clone(firsts[i:min(len(firsts), i+maxFollowing)]); len(r.following) == 0 {
		r.following = []uint64{synced.Current}
	}
	return nil
}

// seek opens the file that has the wanted message, or else the oldest, and finds the frame. It bisects both.
func (r *Reader) seek(synced Extent) error {
	firsts, err := r.folder.files()
	if err != nil {
		return err
	}
	readable := sort.Search(len(firsts), func(i int) bool { return firsts[i] >= synced.Next })
	if len(firsts) == 0 && synced.Next > 1 {
		return r.folder.damage(synced.Current, 0, errors.New("it is missing"))
	} else if readable == 0 { // All that is synced has been dropped.
		r.at = synced.Next
		return nil
	}
	byTime := r.want == 0
	past := sort.Search(readable, func(i int) bool {
		if !byTime {
			return firsts[i] > r.want
		} else if r.since == 0 {
			return true
		}
		// An error leads to an earlier file, and the Reader reports it if it comes that way.
		before, err := r.folder.timeBefore(firsts[i])
		return !errors.Is(err, fs.ErrNotExist) && (err != nil || before >= r.since)
	})
	chosen := firsts[max(past-1, 0):]
	if err := r.enter(chosen); err != nil {
		return err
	} else if r.file == nil {
		return r.checkGone(chosen[0])
	}
	end := r.end(synced)
	err = r.bisect(func(h header) bool {
		return h.first < end && (byTime && h.time < r.since || !byTime && h.first <= r.want)
	})
	if byTime {
		r.want = r.at
	}
	return err
}

// checkGone fails if a file that could not be found is still listed, as a broken link is. Seeking again would never end.
func (r *Reader) checkGone(first uint64) error {
	firsts, err := r.folder.files()
	if slices.Contains(firsts, first) {
		return r.folder.damage(first, 0, errors.New("it is listed, but cannot be found"))
	}
	return err
}

// bisect moves to the file's last frame of which early is true, or stays at the first frame if there is none.
func (r *Reader) bisect(early func(header) bool) error {
	best := r.file.Start()
	defer func() { r.file.SetOffset(best) }()
	high, err := r.file.Size()
	late, again := int64(-1), false // Where the last probe that went too far found its frame, and whether the one before did too.
	for low := best; low < high && err == nil; {
		probe := low + (high-low)/2
		if again { // What is left may well be inside one frame, which halving would take many reads to find out.
			probe = low
		}
		var frame disk.Frame
		frame, err = r.file.Find(probe)
		if h, _, _, malformed := parseFrame(frame.Payload); malformed == nil && h.first >= r.at && early(h) {
			best, low, r.at, again = frame.Offset, frame.End(), h.first, false
		} else {
			high, late, again = probe, frame.Offset, frame.Offset == late
		}
		if errors.Is(err, io.EOF) {
			err = nil
		}
	}
	return err
}
