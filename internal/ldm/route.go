package ldm

// A Route is the part of an Envelope that users do not see, but that answering
// or relaying the message needs. It is small, since Read allocates one each time.
type Route struct {
	call     uint64
	replyTo  Addr
	other    Addr // Origin in a completion, and otherwise To.
	session  uint32
	mode     uint8
	priority Priority
	Request  Request
}

// Route returns e's Route.
func (e *Envelope) Route() Route {
	r := Route{e.call, e.replyTo, e.To, e.Session, e.Mode, e.Priority, e.Request}
	if e.Type == TypeCompletion {
		r.other = e.Origin
	}
	return r
}

// Envelope puts the Route together with the rest again.
func (r *Route) Envelope(kind uint8, status int16, tags [2]uint16) Envelope {
	e := Envelope{
		Type: kind, Mode: r.mode, Status: status, Tags: tags, call: r.call, replyTo: r.replyTo,
		To: r.other, Session: r.session, Request: r.Request, Priority: r.priority,
	}
	if kind == TypeCompletion {
		e.To, e.Origin = 0, r.other
	}
	return e
}
