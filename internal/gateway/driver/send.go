package driver

import (
	"cmp"
	"errors"
	"net"
	"os"
	"slices"
	"sort"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const disconnect = "disconnect" // The one control write.

func (c *conn) Offer(message []byte) bool {
	if c.tls != nil || !c.sending.TryLock() {
		return false
	}
	defer c.sending.Unlock()
	if c.owesAnswers() {
		return false
	}
	b := borrow()
	defer buffers.Put(b)
	stream := c.codec.Encode(b[:0], message)
	n := c.offer.send(c.raw, stream)
	if n > 0 && n < len(stream) {
		c.rest = append([]byte(nil), stream[n:]...)
	}
	return n == len(stream)
}

// An offer writes without waiting. It keeps its closure, which would be allocated each time.
type offer struct {
	stream []byte
	sent   int
	write  func(fd uintptr)
}

// send returns how many bytes have gone. Write meets any error again.
func (o *offer) send(raw syscall.RawConn, stream []byte) int {
	if o.write == nil {
		o.write = func(fd uintptr) { o.sent, _ = sendNow(int(fd), o.stream) }
	}
	o.stream, o.sent = stream, 0
	_ = raw.Control(o.write)
	o.stream = nil
	return o.sent
}

func (c *conn) Write(messages [][]byte) (int, error) {
	c.sending.Lock()
	defer c.sending.Unlock()
	return c.write(messages)
}

// write sends the rest of a frame that Offer began, then any answers, and then the
// other messages. The caller holds c.sending.
func (c *conn) write(messages [][]byte) (int, error) {
	if err := c.interrupted(); err != nil {
		return 0, err
	}
	b := borrow()
	defer buffers.Put(b)
	stream, ends, resumed := b[:0], make([]int, 0, len(messages)), c.rest != nil
	if resumed {
		stream, c.rest, messages = append(stream, c.rest...), nil, messages[1:]
		ends = append(ends, len(stream))
	}
	stream = c.takeAnswers(stream)
	for _, message := range messages {
		stream = c.codec.Encode(stream, message)
		ends = append(ends, len(stream))
	}
	sent, err := c.send(stream)
	if err != nil {
		betweenFrames := sent == 0 && !resumed || slices.Contains(ends, sent)
		c.torn = c.tls != nil || !betweenFrames
	}
	// After any other failure the socket is broken, but may still hold input for the reader.
	if errors.Is(err, ErrStalled) {
		c.interrupt(err)
	}
	return sort.SearchInts(ends, sent+1), err
}

// send gives the other end the timeout for each buffer's worth.
func (c *conn) send(stream []byte) (sent int, err error) {
	out := c.stream()
	for n := 0; sent < len(stream) && err == nil; sent += n {
		c.setDeadline(net.Conn.SetWriteDeadline, time.Now().Add(c.timeout))
		n, err = out.Write(stream[sent:min(sent+bufferSize, len(stream))])
	}
	c.setDeadline(net.Conn.SetWriteDeadline, time.Time{}) // TLS writes of its own accord too.
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = cmp.Or(c.interrupted(), ErrStalled)
	}
	return sent, err
}

func (c *conn) Unsent() (bytes int) {
	_ = c.raw.Control(func(fd uintptr) { // It fails only once the socket is closed.
		var err error
		// Emulators and sandboxes may know only the older request, which also counts what awaits acknowledgement.
		if bytes, err = unix.IoctlGetInt(int(fd), unix.SIOCOUTQNSD); err != nil {
			bytes, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
		}
	})
	return bytes
}

// Control knows one control write, which ends the connection after what has been written.
func (c *conn) Control(data []byte) error {
	if string(data) != disconnect {
		return ErrUnknownControl
	}
	return ErrHungUp
}
