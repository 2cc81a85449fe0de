package msg

import (
	"encoding/binary"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
)

// Headers are a message's keys and values. They have this form in the segment, in saves and
// between nodes: each key and then its value, each after its length as a varint.
type Headers string

// The limits on what a sender may give.
const (
	MaxHeaders     = 64
	MaxHeaderBytes = 3000 // Of all keys and values together.
	MaxKey         = 127  // Of a header's key, and of the key of a message for later.

	// MaxEncodedHeaders adds the lengths, and the headers that zcom gives.
	MaxEncodedHeaders = 3552
)

// The headers that zcom gives.
const (
	HeaderKey    = "zcom-key"    // The key of a message for later.
	HeaderQueue  = "zcom-queue"  // The queue that a dead letter came from,
	HeaderReason = "zcom-reason" // and why.
)

// ownHeaders has the longest value of each. They do not count against a sender's limits.
var ownHeaders = map[string]int{HeaderKey: MaxKey, HeaderQueue: 63, HeaderReason: 100}

// NewHeader returns one header.
func NewHeader(key, value string) Headers {
	b := make([]byte, 0, 64)
	b = append(binary.AppendUvarint(b, uint64(len(key))), key...)
	return Headers(append(binary.AppendUvarint(b, uint64(len(value))), value...))
}

// cut takes the first key or value off h.
func (h Headers) cut() (text string, rest Headers, ok bool) {
	n, size := binary.Uvarint([]byte(h[:min(len(h), binary.MaxVarintLen64)]))
	if size <= 0 || n > uint64(len(h)-size) {
		return "", "", false
	}
	return string(h[size:][:n]), h[size:][n:], true
}

func (h Headers) first() (key, value string, rest Headers, ok bool) {
	if key, rest, ok = h.cut(); ok {
		value, rest, ok = rest.cut()
	}
	return key, value, rest, ok
}

// All yields each key and its value, in the order in which they were given.
func (h Headers) All(yield func(key, value string) bool) {
	for key, value, rest, ok := h.first(); ok && yield(key, value); {
		key, value, rest, ok = rest.first()
	}
}

// Get returns a key's value, or "".
func (h Headers) Get(key string) string {
	for its, value := range h.All {
		if its == key {
			return value
		}
	}
	return ""
}

// Without returns h less one key.
func (h Headers) Without(key string) Headers {
	for from := h; ; {
		its, _, rest, ok := from.first()
		if !ok {
			return h
		} else if its == key {
			return h[:len(h)-len(from)] + rest.Without(key)
		}
		from = rest
	}
}

// With returns h and more, whose values replace any that h has for the same keys.
func (h Headers) With(more Headers) Headers {
	for key := range more.All {
		h = h.Without(key)
	}
	return h + more
}

// Check refuses headers that are malformed or over a limit.
func (h Headers) Check() error {
	count, bytes := 0, 0
	for rest := h; rest != ""; {
		key, value, next, ok := rest.first()
		most, own := ownHeaders[key]
		switch {
		case !ok:
			return errs.Invalid.New("the headers are cut short")
		case key == "" || len(key) > MaxKey || strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' || r == ':' }):
			return errs.Invalid.Errorf("%.40q cannot be a header's key; use 1 to %d printable ASCII characters, without spaces or colons", key, MaxKey)
		case own && len(value) > most:
			return errs.TooLarge.Errorf("the value of %s has %d bytes; use at most %d", key, len(value), most)
		case !own:
			count, bytes = count+1, bytes+len(key)+len(value)
		}
		rest = next
	}
	if count > MaxHeaders || bytes > MaxHeaderBytes || len(h) > MaxEncodedHeaders {
		return errs.TooLarge.Errorf("a message may have %d headers with %d bytes of keys and values, and this has %d with %d; "+
			"move the rest into its data", MaxHeaders, MaxHeaderBytes, count, bytes)
	}
	return nil
}
