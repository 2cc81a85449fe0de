package msg

// A Compact keeps the part of an Envelope that is not in the fields of a user's message. Program.Read
// allocates one with each message, so it has room only for what data, calls and published messages commonly have.
type Compact struct {
	deadline int64
	callOrTo uint64 // The call's number if there is a ReplyTo, and otherwise the topic.
	ReplyTo  Addr
	whole    *Envelope // Nil unless the envelope has more than that.
}

// Pack sets c from e.
func (c *Compact) Pack(e *Envelope) {
	*c = Compact{deadline: Sooner(e.Deadline, e.Expires), callOrTo: uint64(e.To), ReplyTo: e.ReplyTo}
	if e.ReplyTo != 0 {
		c.callOrTo = e.Call
	}
	if e.deviceBits()|e.Login|uint64(e.Time)|uint64(len(e.Headers))|uint64(e.Failures)|e.Missed != 0 || e.ReplyTo != 0 && uint64(e.To)|uint64(e.Mode) != 0 {
		c.whole = new(*e)
	}
}

var noEnvelope Envelope

// Rest returns the fields that c has no room for itself. The caller must not change them.
func (c *Compact) Rest() *Envelope {
	if c.whole != nil {
		return c.whole
	}
	return &noEnvelope
}

// Envelope unpacks c, given the fields that users see. It has all that answering or relaying the message needs.
func (c *Compact) Envelope(kind uint8, status int16, tags [2]uint16) Envelope {
	e := *c.Rest()
	if e.Type, e.Status, e.Tags, e.ReplyTo, e.To = kind, status, tags, c.ReplyTo, c.To(); c.ReplyTo != 0 {
		e.Call = c.callOrTo
	}
	return e
}

// To returns the envelope's To.
func (c *Compact) To() Addr {
	if c.ReplyTo != 0 {
		return c.Rest().To
	}
	return Addr(c.callOrTo)
}

// Deadline returns the earlier of the envelope's Deadline and Expires, or 0.
func (c *Compact) Deadline() int64 { return c.deadline }

// Call returns the call's number, and true, if the sender waits for the reader's reply.
func (c *Compact) Call() (uint64, bool) { return c.callOrTo, c.ReplyTo != 0 && c.Rest().Mode == 0 }
