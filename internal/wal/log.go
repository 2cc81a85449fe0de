package wal

import (
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/disk"
)

// While syncs are small, the log keeps zeros ahead of its frames, which makes those syncs quicker.
// Every byte is then written twice, so the log stops doing that when syncs are large.
const (
	smallSync = 32 << 10 // The most bytes in a small sync.
	smallRun  = 4        // How many small syncs in a row start the zeros.
	zeroStep  = 256 << 10
)

// Log writes one series. It is for one goroutine at a time. After any failure, every method but
// Size and Close returns that failure; to go on, call Begin again.
type Log struct {
	fs     disk.FS
	label  []byte
	w      *disk.Writer // The newest file.
	header header       // That file's.
	err    error

	split       uint64 // The file that the last Split or Begin made.
	splitBytes  int64  // The size of the finished files from that one on.
	liveBytes   int64  // The size of the finished files that are not obsolete.
	inGroup     bool
	smallSyncs  int   // How many in a row.
	partsEnd    int64 // The end of the last part in the newest file.
	partsSynced int64 // The end of the last synced part there.
	vouched     int64 // How much of that file its frames vouch for.
}

// Begin starts a new series in a new file. The series does not count until its first Trim; until
// then Replay, Label and Salvage go by the previous series, even if that is damaged. Begin first
// removes the files that do not count. The caller must be the folder's only writer.
func Begin(fs disk.FS, label []byte) (*Log, error) {
	// A writer that was killed may have left a name unsynced, and we are about to rely on it.
	if err := fs.SyncFolder("."); err != nil {
		return nil, disk.Explain(err)
	}
	s, err := takeSurvey(fs)
	if err != nil {
		return nil, err
	}
	if err := removeAllBut(fs, s.from, s.to); err != nil {
		return nil, err
	}
	h := header{number: slices.Max(append(s.numbers, s.to)) + 1, series: rand.Uint64(), from: s.from, to: s.to}
	l := &Log{fs: fs, label: slices.Clone(label), header: h, split: h.number}
	if l.w, err = l.create(h); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *Log) create(h header) (*disk.Writer, error) {
	return disk.Create(l.fs, fileName(h.number), magic, append(h.appendTo(nil), l.label...))
}

// removeAllBut removes the log's files outside a range, and any that was never finished. It does
// not sync the folder, because a file that comes back after a power cut still does not count.
func removeAllBut(fs disk.FS, from, to uint64) error {
	names, err := fs.List(".")
	if err != nil {
		return disk.Explain(err)
	}
	for _, name := range names {
		finalName, unfinished := strings.CutSuffix(name, disk.Unfinished)
		if number := fileNumber(finalName); number != 0 && (unfinished || number < from || number > to) {
			if err := fs.Remove(name); err != nil && !errors.Is(err, os.ErrNotExist) {
				return disk.Explain(err)
			}
		}
	}
	return nil
}

// Append writes part[Headroom:] at once, so that it survives a kill of the process, and overwrites
// part[:Headroom]. The parts up to one with last set are a group, which Replay gives whole or not at all.
func (l *Log) Append(part []byte, last bool) error {
	flags := uint32(flagPart)
	if last {
		flags |= flagLast
	}
	if err := l.write(part, flags); err != nil {
		return err
	}
	l.inGroup, l.partsEnd = !last, l.w.Offset()
	return nil
}

func (l *Log) write(frame []byte, flags uint32) error {
	if l.err != nil {
		return l.err
	}
	if l.header.counts() {
		flags |= flagCounts
	}
	l.vouched = l.w.Synced()
	l.err = l.w.Append(frame, flags)
	return l.err
}

// Sync makes all that was appended durable.
func (l *Log) Sync() error {
	unsynced := l.w.Offset() - l.w.Synced()
	if l.err != nil || unsynced == 0 && l.partsSynced == l.partsEnd {
		return l.err
	}
	if l.smallSyncs++; unsynced > smallSync {
		l.smallSyncs = 0
	}
	if l.smallSyncs >= smallRun && l.w.Ahead() < smallSync {
		if l.err = l.w.Extend(zeroStep); l.err != nil {
			return l.err
		}
	}
	l.partsSynced = l.partsEnd
	l.err = l.w.Sync()
	return l.err
}

// SyncBeside is disk.Writer.SyncBeside. It suits a stream, whose writer has more to append meanwhile.
func (l *Log) SyncBeside(done func()) (begun bool, err error) {
	if l.err == nil {
		l.smallSyncs = 0
		begun, l.err = l.w.SyncBeside(done)
	}
	return begun, l.err
}

// Seal writes an empty frame that vouches for all that is synced, so that damage to the last group
// is not mistaken for a torn tail. Call it after Sync, when there is nothing more to append. It
// does not sync, and does nothing if every synced part is vouched for already.
func (l *Log) Seal() error {
	if l.err != nil || l.vouched >= l.partsSynced {
		return l.err
	}
	return l.write(make([]byte, Headroom), 0)
}

// Split syncs, and goes on in a new file of the same series. Call it between groups.
func (l *Log) Split() error {
	if err := l.betweenGroups(); err != nil {
		return err
	}
	from, to := l.header.from, l.header.to
	if l.header.counts() {
		to++
	}
	if l.err = l.nextFile(from, to); l.err == nil {
		l.split, l.splitBytes = l.header.number, 0
	}
	return l.err
}

// Trim syncs, durably declares that all before the last Split or Begin is obsolete, and removes
// those files, with those of earlier series. Call it between groups. If it fails, the declaration
// may or may not have been made.
func (l *Log) Trim() error {
	if err := l.betweenGroups(); err != nil {
		return err
	}
	if l.header.from == l.split { // It has been declared already.
		return l.Sync()
	}
	if l.err = l.nextFile(l.split, l.header.number+1); l.err == nil {
		l.liveBytes = l.splitBytes
		l.err = removeAllBut(l.fs, l.header.from, l.header.to)
	}
	return l.err
}

func (l *Log) betweenGroups() error {
	if l.err == nil && l.inGroup {
		l.err = errors.New("the log cannot change files within a group; append the group's last part first")
	}
	return l.err
}

// nextFile finishes the newest file, and starts one whose header says that files from to to count.
func (l *Log) nextFile(from, to uint64) error {
	// Without its zeros, the file will end with the link, which is where a survey looks for it.
	if err := l.w.Shrink(); err != nil {
		return err
	}
	if err := l.w.Sync(); err != nil {
		return err
	}
	h := header{l.header.number + 1, l.header.series, from, to, uint64(l.w.Offset())}
	next, err := l.create(h) // The commit.
	if err != nil {
		return err
	}
	// The link comes after the commit, so it never names a file that a power cut could take away.
	if err = l.write(h.appendTo(make([]byte, Headroom)), flagLink); err == nil {
		err = l.w.Sync()
	}
	l.liveBytes += l.w.Offset()
	l.splitBytes += l.w.Offset()
	err = errors.Join(err, l.w.Close())
	l.w, l.header = next, h
	l.partsEnd, l.partsSynced, l.vouched = 0, 0, 0
	return err
}

// Size returns the bytes in the files of this series that are not obsolete, less any zeros ahead.
func (l *Log) Size() int64 { return l.liveBytes + l.w.Offset() }

// Close closes the log without syncing it.
func (l *Log) Close() error {
	if l.err == nil {
		l.err = os.ErrClosed
	}
	return l.w.Close()
}
