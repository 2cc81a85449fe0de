package zcom

import (
	"context"
	"iter"
	"time"

	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/archive/store"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// An ArchiveConfig has an archive's limits. With the zero ArchiveConfig it keeps everything for good.
type ArchiveConfig struct {
	// MaxAge is how long a message is kept: at least a second, or 0 for no limit. Messages are dropped a
	// file at a time, so one may stay an eighth longer.
	MaxAge time.Duration
	// MaxSize is the most bytes on disk: at least 1 MiB, or 0 for no limit. The oldest messages go first.
	MaxSize int64
	// Lossy makes the archive miss messages while it has a whole Pool-Share waiting for the disk, and count them.
	// Otherwise publishers wait for it then.
	Lossy bool
}

// AddArchive keeps on disk, from now on, the messages of every topic that matches a pattern (see
// [Program.SubscribePattern]). Like a new subscriber, the archive first gets what those topics retain.
//
// A system can have 64 archives. A name has up to 48 ASCII letters, digits, "_", "." and "-". Adding an archive again
// replaces its ArchiveConfig, and fails with [ErrExists] if the pattern differs.
//
// The system must have been started with zmon start --data. zmon writes the archive, and AddArchive waits
// while it is away. If ctx ends first the archive is still added.
func (s *System) AddArchive(ctx context.Context, name, pattern string, config ArchiveConfig) error {
	return s.core.Archives.Add(ctx, archive.Config{Name: name, Pattern: pattern, MaxAge: config.MaxAge, MaxSize: config.MaxSize, Lossy: config.Lossy})
}

// RemoveArchive ends an archive, if there is one, and deletes its messages. It waits for zmon as AddArchive does.
func (s *System) RemoveArchive(ctx context.Context, name string) error {
	_, err := s.core.Archives.Remove(ctx, name)
	return err
}

// ReadArchive returns a reader that starts at the message with a number, or with 0 at the oldest that is kept.
// Numbers count from 1. The process must be allowed to read the data folder, which is private to zmon's user.
func (s *System) ReadArchive(ctx context.Context, name string, from uint64) (*ArchiveReader, error) {
	return s.readArchive(ctx, name, store.Start{Number: from})
}

// ReadArchiveSince is ReadArchive from the first message that was archived at t or later.
func (s *System) ReadArchiveSince(ctx context.Context, name string, t time.Time) (*ArchiveReader, error) {
	return s.readArchive(ctx, name, store.Since(t))
}

func (s *System) readArchive(ctx context.Context, name string, start store.Start) (*ArchiveReader, error) {
	core, err := s.core.Archives.Read(ctx, name, start)
	if err != nil {
		return nil, err
	}
	return &ArchiveReader{core: core}, nil
}

// An ArchiveReader reads an archive in order: its history, and then each new message once that is on disk, with no gap or
// repeat between the two. It consumes nothing and holds nobody up. It belongs to one goroutine.
type ArchiveReader struct {
	core    *archive.Reader
	message ArchivedMessage
	time    int64 // What message.Time was made from.
}

// Next returns the next message, waiting for one. The message and its Data last until the reader's next call.
// It fails with [ErrNotFound] once the archive has been removed, and with [ErrDamaged] at a damaged place in a file.
func (r *ArchiveReader) Next(ctx context.Context) (*ArchivedMessage, error) {
	return r.convert(r.core.Next(ctx))
}

// TryNext is Next, but fails with [ErrEmpty] rather than wait.
func (r *ArchiveReader) TryNext() (*ArchivedMessage, error) { return r.convert(r.core.TryNext()) }

func (r *ArchiveReader) convert(from *store.Message, err error) (*ArchivedMessage, error) {
	if err != nil {
		return nil, err
	}
	m := &r.message
	if from.Time != r.time {
		m.Time, r.time = clock.Time(from.Time), from.Time
	}
	m.Number, m.Missed, m.Topic, m.From, m.Tags = from.Number, from.Missed, from.Topic, Addr{msg.Addr(from.From)}, from.Tags
	m.Data, m.headers, m.timestamp = from.Data, from.Headers, from.Timestamp
	return m, nil
}

// Close closes the reader's file. Closing again does nothing.
func (r *ArchiveReader) Close() error {
	r.core.Close()
	return nil
}

// An ArchivedMessage is what an [ArchiveReader] gets.
type ArchivedMessage struct {
	// Number is one more than that of the message before it in the archive. It never comes to mean another message.
	Number uint64
	// Time is when zmon took the message from the archive's queue. It never goes back, even if the clock does.
	Time time.Time
	// Missed counts the messages just before this one that the reader has not had: a lossy archive had no room for them,
	// the archive's limits dropped them before the reader came to them, or they were lost to damage.
	Missed uint64
	Topic  string // Its name.
	From   Addr   // The publisher, whose address may have gone stale since.
	Tags   [2]uint16
	Data   []byte

	headers   []byte
	timestamp int64
}

// Header returns the value that the publisher gave a key with the option [Header], or "".
func (m *ArchivedMessage) Header(key string) string { return msg.Headers(m.headers).Get(key) }

// Headers yields each header's key and value.
func (m *ArchivedMessage) Headers() iter.Seq2[string, string] { return msg.Headers(m.headers).All }

// Timestamp returns when the message was sent. It is the zero Time unless the publisher gave the option [Timestamp].
func (m *ArchivedMessage) Timestamp() time.Time {
	t, _ := wallTime(m.timestamp)
	return t
}
