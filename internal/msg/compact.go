package msg

// A Compact keeps the part of an Envelope that users do not see, but that answering or
// relaying the message needs. Program.Read allocates one with each message, so it is
// packed: no type of message has both fields of a pair.
type Compact struct {
	callOrLogin uint64
	toOrOrigin  Addr
	ReplyTo     Addr
	Session     uint32
	mode        uint8
	priority    Priority
	Request     Request
}

// Pack sets c from e.
func (c *Compact) Pack(e *Envelope) {
	c.callOrLogin, c.toOrOrigin, c.ReplyTo = e.Call, e.To, e.ReplyTo
	c.Session, c.mode, c.priority, c.Request = e.Session, e.Mode, e.Priority, e.Request
	if e.Type == TypeCompletion {
		c.toOrOrigin = e.Origin
	} else if e.Login != 0 {
		c.callOrLogin = e.Login
	}
}

// Envelope unpacks c, given the fields that users see.
func (c *Compact) Envelope(kind uint8, status int16, tags [2]uint16) Envelope {
	e := Envelope{
		Type: kind, Mode: c.mode, Status: status, Tags: tags, Call: c.callOrLogin, ReplyTo: c.ReplyTo,
		To: c.toOrOrigin, Session: c.Session, Request: c.Request, Priority: c.priority,
	}
	if kind == TypeCompletion {
		e.To, e.Origin = 0, c.toOrOrigin
	} else if e.FromTerminal() && e.ReplyTo == 0 {
		e.Call, e.Login = 0, c.callOrLogin
	}
	return e
}

// Call returns the call's number, and true, if the sender waits for the reader's reply.
func (c *Compact) Call() (uint64, bool) { return c.callOrLogin, c.ReplyTo != 0 && c.mode == 0 }
