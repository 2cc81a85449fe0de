package recording

import (
	"bufio"
	"hash/crc32"
	"io"
	"math"
	"time"

	"github.com/zcomrt/zcom/internal/monitor/format"
)

// A Writer makes a recording. Once a write has failed, every later call fails too.
type Writer struct {
	out   *bufio.Writer
	start time.Time
	sum   uint32
	head  []byte
}

// NewWriter begins a recording.
func NewWriter(out io.Writer, start time.Time) (*Writer, error) {
	w := &Writer{out: bufio.NewWriterSize(out, 64<<10), start: start}
	w.put(big.AppendUint16([]byte(magic), version))
	if err := w.frame(kindStart, big.AppendUint64(nil, uint64(start.UnixNano())), nil); err != nil {
		return nil, err
	}
	return w, w.Flush()
}

// Write adds a message, which came at m.Time.
func (w *Writer) Write(m format.Message) error {
	head := big.AppendUint64(w.head[:0], uint64(m.Time.Sub(w.start)))
	for _, n := range [...]uint16{uint16(m.Status), m.Tags[0], m.Tags[1]} {
		head = big.AppendUint16(head, n)
	}
	for _, text := range [...]string{string(m.Type), m.From, m.To, m.Topic} {
		text = text[:min(len(text), math.MaxUint8)]
		head = append(append(head, byte(len(text))), text...)
	}
	head = appendTime(appendTime(head, m.Timestamp), m.Deadline)
	w.head = append(big.AppendUint16(head, uint16(len(m.Headers))), m.Headers...) // At most msg.MaxEncodedHeaders.
	return w.frame(kindMessage, w.head, m.Data)
}

func appendTime(b []byte, t time.Time) []byte {
	if t.IsZero() {
		return big.AppendUint64(b, 0)
	}
	return big.AppendUint64(b, uint64(t.UnixNano()))
}

// Gap notes that some messages were missed.
func (w *Writer) Gap(missed uint64) error {
	return w.frame(kindGap, big.AppendUint64(nil, missed), nil)
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

// End marks the recording as whole, and flushes it.
func (w *Writer) End() error {
	if err := w.frame(kindEnd, nil, nil); err != nil {
		return err
	}
	return w.Flush()
}

func (w *Writer) frame(kind byte, head, data []byte) error {
	w.put(big.AppendUint32([]byte{kind}, uint32(len(head)+len(data))))
	_ = w.seal() // The next reports any failure.
	w.put(head)
	w.put(data)
	return w.seal()
}

func (w *Writer) put(b []byte) {
	w.sum = crc32.Update(w.sum, castagnoli, b)
	_, _ = w.out.Write(b) // A failure sticks, and seal reports it.
}

func (w *Writer) seal() error {
	_, err := w.out.Write(big.AppendUint32(w.out.AvailableBuffer(), w.sum))
	return err
}
