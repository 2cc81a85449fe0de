package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"syscall"

	"github.com/zcomrt/zcom/internal/disk"
)

// A Repair says what Salvage did about one damaged file.
type Repair struct {
	Damage *disk.Damage // The first in the file.
	Lost   uint64       // Numbers that have no message now. If the archive's very end is lost, this errs high.
	Kept   string       // The path of a copy of the file as it was.
}

// Salvage reads every file of every archive in a data folder, which must have no Writer. It rewrites each that is damaged
// with all of it that is intact, so that readers find a counted gap there. It can be cut short, and run again.
func Salvage(data disk.FS) (repairs []Repair, err error) {
	archives, err := data.List(topFolder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, disk.Explain(err)
	}
	for _, archive := range archives {
		s := salvager{folder: folderOf(data, archive)}
		firsts, err := s.folder.files()
		if errors.Is(err, syscall.ENOTDIR) { // Somebody has left a file here.
			continue
		}
		for i := 0; i < len(firsts) && err == nil; i++ {
			if s.first, s.end = firsts[i], noEnd; i+1 < len(firsts) {
				s.end = firsts[i+1]
			}
			var repair Repair
			if repair, err = s.salvage(); repair.Damage != nil && err == nil {
				repairs = append(repairs, repair)
			}
		}
		if err != nil {
			return repairs, err
		}
	}
	return repairs, nil
}

// noEnd is the end of the last file.
const noEnd = math.MaxUint64

// A salvager goes through one archive's files in order.
type salvager struct {
	folder     folder
	first, end uint64 // The numbers that the present file should cover.
	before     header // Where the file before it ended.
}

func (s *salvager) salvage() (repair Repair, err error) {
	file, damage, err := disk.OpenDamaged(s.folder.FS, fileName(s.first), magic)
	if err != nil {
		return repair, err
	}
	defer func() { _ = file.Close() }() // It was only read.
	start, _, err := s.folder.parseLabel(s.first, file.Label())
	if bad, is := errors.AsType[*disk.Damage](err); is {
		start, start.first = s.before, s.first
		if damage == nil {
			damage = bad
		}
	} else if err != nil {
		return repair, err
	}
	found, err := s.walk(file, start, damage, func([]byte) error { return nil })
	if s.before = found.last; err != nil || found.damage == nil {
		return repair, err
	}
	repair = Repair{Damage: found.damage, Lost: found.last.first - s.first - found.messages}
	if repair.Kept, err = s.keepCopy(); err != nil {
		return repair, err
	}
	whole, err := s.folder.replace(start, nil, func(w *disk.Writer) error {
		var frame []byte
		if _, err := s.walk(file, start, damage, func(payload []byte) error {
			frame = append(append(frame[:0], make([]byte, disk.FrameHeader)...), payload...)
			return w.Append(frame, 0)
		}); err != nil {
			return err
		}
		// The empty frame skips the numbers that are lost at the end, and vouches for what was synced before it.
		// A Writer keeps its first error, so the last call reports them all.
		_ = w.Sync()
		_ = w.Append(emptyFrame(found.last, nil), 0)
		return w.Sync()
	})
	if err != nil {
		return repair, err
	}
	return repair, disk.Explain(whole.Close())
}

// findings are what a walk through a file has found.
type findings struct {
	damage   *disk.Damage // The first.
	messages uint64       // That are intact.
	last     header       // For an empty frame at the file's end.
}

// walk shows keep each intact frame. damage is that of the file's header, or nil.
func (s *salvager) walk(file *disk.Reader, start header, damage *disk.Damage, keep func(payload []byte) error) (findings, error) {
	found := findings{damage: damage, last: start}
	unexplained := damage != nil // No intact frame has followed the last damage.
	intactTo := file.Start()
	note := func(offset int64, why error) {
		if unexplained = true; found.damage == nil {
			found.damage = s.folder.damage(s.first, offset, why)
		}
	}
	for file.SetOffset(file.Start()); found.last.first < s.end; {
		frame, err := file.Next()
		if isEnd(err) && s.end == noEnd {
			break
		} else if bad, is := errors.AsType[*disk.Damage](err); is {
			note(bad.Offset, bad.Err)
			frame, err = file.Find(bad.Offset + 1)
		} else if isEnd(err) {
			note(file.Offset(), errShort(found.last.first, s.end))
			frame, err = file.Find(file.Offset() + 1)
		}
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return found, err
		}
		h, err := checkFrame(frame.Payload)
		if err == nil && (h.first < found.last.first || h.end() > s.end) {
			err = errOutOfOrder
		}
		if err != nil {
			note(frame.Offset, err)
			continue
		} else if err := keep(frame.Payload); err != nil {
			return found, err
		}
		found.last, found.messages, unexplained, intactTo = h.after(), found.messages+uint64(h.count), false, frame.End()
	}
	if s.end != noEnd {
		found.last.first = s.end
	} else if unexplained { // Nobody can tell how many messages were there, but each took a byte at least.
		size, err := file.Size()
		found.last.first += min(uint64(max(size-intactTo, 0)), noEnd-1-min(found.last.first, noEnd-1))
		return found, disk.Explain(err)
	}
	return found, nil
}

// checkFrame returns the header of a frame, all of whose records can be read.
func checkFrame(payload []byte) (header, error) {
	h, records, _, err := parseFrame(payload)
	if err != nil {
		return h, err
	}
	var d decoder
	var m Message
	d.begin(records, &m)
	for range h.count {
		if !d.next(&m) {
			return h, errMalformed
		}
	}
	return h, nil
}

// keepCopy durably copies the file to a name that is not taken, and returns the path. Were the file moved instead,
// a power cut could leave the archive without it.
func (s *salvager) keepCopy() (string, error) {
	from, err := s.folder.Open(fileName(s.first))
	if err != nil {
		return "", disk.Explain(err)
	}
	defer func() { _ = from.Close() }() // It was only read.
	for n := 1; ; n++ {
		name := fmt.Sprintf("%s.damaged-%d", fileName(s.first), n)
		to, err := s.folder.Create(name)
		if errors.Is(err, fs.ErrExist) {
			continue
		} else if err != nil {
			return "", disk.Explain(err)
		}
		if _, err = io.Copy(io.NewOffsetWriter(to, 0), io.NewSectionReader(from, 0, math.MaxInt64)); err == nil {
			err = to.Sync()
		}
		if err = errors.Join(err, to.Close(), s.folder.SyncFolder(".")); err != nil {
			_ = s.folder.Remove(name) // Half a copy is of no use.
		}
		return s.folder.Path(name), disk.Explain(err)
	}
}
