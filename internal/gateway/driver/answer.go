package driver

// maxAnswers bounds the bytes of answers that wait to be written. Beyond it the reader
// waits, so a peer that asks and never reads is held back by TCP.
const maxAnswers = 4 << 10

// answer queues output of the protocol's own, such as a telnet refusal. It is written
// before any message that has not been begun. Only the reader calls it.
func (c *conn) answer(data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.answers) >= maxAnswers && c.stopped == nil {
		c.room.Wait()
	}
	if len(c.answers) == 0 && c.stopped == nil { // Otherwise a write is on its way.
		go c.flushAnswers()
	}
	c.answers = append(c.answers, data...)
}

// flushAnswers writes the answers, unless a message has taken them along meanwhile.
func (c *conn) flushAnswers() {
	c.sending.Lock()
	defer c.sending.Unlock()
	if c.rest == nil { // Otherwise the Write that ends that frame takes them.
		_, _ = c.write(nil) // The reader meets any failure too, and reports it.
	}
}

func (c *conn) owesAnswers() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.answers) > 0
}

// takeAnswers moves the answers to the end of stream.
func (c *conn) takeAnswers(stream []byte) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	stream, c.answers = append(stream, c.answers...), nil
	c.room.Signal()
	return stream
}
