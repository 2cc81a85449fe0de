package main

import (
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/zcomrt/zcom"
)

// The headers that zcom adds.
const keyHeader, queueHeader, reasonHeader = "zcom-key", "zcom-queue", "zcom-reason"

// A label is what a vendor's message has beside its data. One header spells it out, and the others follow from it.
type label struct {
	id   uint32 // The message's number, or 0 for all of a Sender's.
	made int64  // On the wall clock, before the send.
	ttl  time.Duration
}

const labelHeader = "label"

// bare reports whether a message of this size has no label, so that a reader can tell if one has been lost.
func bare(size int) bool { return size%4 == 0 }

func newLabel(id uint32, ttl time.Duration) label { return label{id, time.Now().UnixNano(), ttl} }

func (l label) headers(n *noise) map[string]string {
	all := map[string]string{labelHeader: fmt.Sprint(l.id, l.made, int64(l.ttl))}
	for i := range int(l.made % 4) {
		size := 1 + int(l.made>>2)%(8<<(3*i))
		all["h"+strconv.Itoa(i)] = string(n.chunk(l.id+uint32(i), size, 0))
	}
	return all
}

func (l label) options(n *noise) []zcom.SendOption {
	opts := []zcom.SendOption{zcom.Timestamp()}
	for key, value := range l.headers(n) {
		opts = append(opts, zcom.Header(key, value))
	}
	if l.ttl != 0 {
		opts = append(opts, zcom.TTL(l.ttl))
	}
	return opts
}

// labelled returns the options for one message.
func (n *noise) labelled(id uint32, size int, ttl time.Duration) []zcom.SendOption {
	if bare(size) {
		return nil
	}
	return newLabel(id, ttl).options(n)
}

// labelIntact reports whether message id has the headers, the time and the deadline that it was sent with.
func (n *noise) labelIntact(id uint32, m *zcom.Message) bool {
	headers := maps.Collect(m.Headers())
	for _, key := range []string{keyHeader, queueHeader, reasonHeader} {
		delete(headers, key)
	}
	deadline, expires := m.Deadline()
	if bare(len(m.Data)) {
		return len(headers) == 0 && m.Time().IsZero() && !expires
	}
	var l label
	if _, err := fmt.Sscan(headers[labelHeader], &l.id, &l.made, &l.ttl); err != nil || l.id != 0 && l.id != id {
		return false
	}
	inSend := func(t time.Time) bool { return t.UnixNano() >= l.made && !t.After(time.Now()) }
	return maps.Equal(headers, l.headers(n)) && inSend(m.Time()) && expires == (l.ttl != 0) && (!expires || inSend(deadline.Add(-l.ttl)))
}
