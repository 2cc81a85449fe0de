package wal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/zcomrt/zcom/internal/disk"
)

// Replay visits, in order, every part of every whole group of the series that counts. Visit may
// keep the part. Replay writes nothing, and passes over a torn tail with its incomplete group.
// It stops with a *disk.Damage at any other flaw, or if visit fails.
func Replay(fs disk.FS, visit func(part []byte) error) error {
	r := replayer{fs: fs, visit: visit}
	return r.run()
}

// Salvage is like Replay, but goes on past damage and past visit's errors, and lists what it passed
// over. It visits every intact part, even of a damaged group. A missing file is listed with length 0.
func Salvage(fs disk.FS, visit func(part []byte) error) ([]*disk.Damage, error) {
	r := replayer{fs: fs, visit: visit, salvaging: true}
	err := r.run()
	return r.passed, err
}

type replayer struct {
	fs        disk.FS
	visit     func(part []byte) error
	salvaging bool
	passed    []*disk.Damage
}

// report returns the damage as an error, unless we are salvaging.
func (r *replayer) report(damage *disk.Damage) error {
	if !r.salvaging {
		return damage
	}
	r.passed = append(r.passed, damage)
	return nil
}

func (r *replayer) run() error {
	s, err := takeSurvey(r.fs)
	if err != nil || s.to == 0 {
		return err
	}
	expected := s.from
	for _, number := range s.numbers {
		if !s.counts(number) {
			continue
		}
		if err := r.reportMissing(expected, number-1); err != nil {
			return err
		}
		if err := r.readFile(s, number); err != nil {
			return err
		}
		expected = number + 1
	}
	if err := r.reportMissing(expected, s.to); err != nil {
		return err
	}
	for _, damage := range s.beyond {
		if err := r.report(damage); err != nil {
			return err
		}
	}
	return nil
}

func (r *replayer) reportMissing(first, last uint64) error {
	if first > last {
		return nil
	}
	damage := missing(r.fs, first)
	if last > first {
		damage.Err = fmt.Errorf("%w, as are those up to %s", damage.Err, fileName(last))
	}
	return r.report(damage)
}

func (r *replayer) readFile(s survey, number uint64) error {
	f, err := openFile(r.fs, number)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()

	damage, end := f.damage, int64(0)
	if number < s.to && slices.Contains(s.numbers, number+1) {
		next, err := readOutline(r.fs, number+1)
		switch {
		case err != nil:
			return err
		case next.damage != nil: // It is reported in its turn.
		case damage == nil && next.header.series != f.header.series:
			damage = &disk.Damage{Path: f.path, Length: f.Start(), Err: fmt.Errorf("it is not from the same log as %s", fileName(number+1))}
		default:
			end = int64(next.header.previousEnd)
		}
	}
	if damage != nil {
		if err := r.report(damage); err != nil {
			return err
		}
	}
	return r.readFrames(f, end, number == s.to)
}

// readFrames visits the parts in one file. End is where its parts are known to end, or 0.
// Only the last file of a series can have a torn tail.
func (r *replayer) readFrames(f *logFile, end int64, last bool) error {
	group := f.Offset() // Where the frames that have not been visited start.
	for end == 0 || f.Offset() < end {
		at := f.Offset()
		frame, err := f.Next()
		if err == nil {
			switch {
			case group == at && frame.Flags&(flagPart|flagLast) != flagPart: // It stands alone.
				group, err = frame.End(), r.visitFrame(f, frame)
			case frame.Flags&flagLast != 0:
				group, err = frame.End(), r.visitFrames(f, group, frame.End())
			}
			if err != nil {
				return err
			}
			continue
		}

		damage, isDamage := errors.AsType[*disk.Damage](err)
		switch atEOF := errors.Is(err, io.EOF); {
		case isDamage:
		case !atEOF && !errors.Is(err, disk.ErrTorn):
			return err
		case last, atEOF && end == 0 && group == at:
			return nil
		default:
			damage = &disk.Damage{Path: f.path, Offset: at, Err: errors.New("records that were synced are missing or fail their checksum")}
		}
		if !r.salvaging {
			return damage
		}
		if err := r.visitFrames(f, group, at); err != nil {
			return err
		}
		r.passed = append(r.passed, damage)
		if frame, err = f.Find(at); errors.Is(err, io.EOF) {
			damage.Length = max(end, f.size) - at
			return nil
		} else if err != nil {
			return err
		}
		damage.Length, group = frame.Offset-at, frame.Offset
		f.SetOffset(group)
	}
	return nil
}

// visitFrames reads again, and visits, the frames between two offsets. Reading a group twice
// keeps it out of memory until it is known to be whole.
func (r *replayer) visitFrames(f *logFile, from, to int64) error {
	for f.SetOffset(from); f.Offset() < to; {
		at := f.Offset()
		frame, err := f.Next()
		if errors.Is(err, io.EOF) || errors.Is(err, disk.ErrTorn) {
			return &disk.Damage{Path: f.path, Offset: at, Err: errors.New("it changed while it was read")}
		} else if err != nil {
			return err
		}
		if err := r.visitFrame(f, frame); err != nil {
			return err
		}
	}
	return nil
}

func (r *replayer) visitFrame(f *logFile, frame disk.Frame) error {
	if frame.Flags&flagPart == 0 {
		return nil
	}
	if err := r.visit(bytes.Clone(frame.Payload)); err != nil {
		return r.report(&disk.Damage{Path: f.path, Offset: frame.Offset, Length: frame.End() - frame.Offset, Err: err})
	}
	return nil
}
