package format

import (
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/zcomrt/zcom/internal/msg"
)

// headerFields are a message's headers in JSON. A value may be any bytes, which a JSON string cannot hold.
type headerFields struct {
	TextHeaders  map[string]string `json:"headers,omitempty"`
	OtherHeaders map[string][]byte `json:"headers_base64,omitempty"` // Those whose values are not UTF-8.
}

func spellHeaders(headers msg.Headers) (f headerFields) {
	if headers == "" {
		return f
	}
	f = headerFields{map[string]string{}, map[string][]byte{}}
	for key, value := range headers.All {
		if utf8.ValidString(value) {
			f.TextHeaders[key] = value
		} else {
			f.OtherHeaders[key] = []byte(value)
		}
	}
	return f
}

func (f headerFields) headers() (headers msg.Headers, err error) {
	for _, key := range slices.Sorted(maps.Keys(f.TextHeaders)) {
		headers += msg.NewHeader(key, f.TextHeaders[key])
	}
	for _, key := range slices.Sorted(maps.Keys(f.OtherHeaders)) {
		if _, twice := f.TextHeaders[key]; twice {
			return "", fmt.Errorf(`the header %.40q is in both "headers" and "headers_base64"; give it once`, key)
		}
		headers += msg.NewHeader(key, string(f.OtherHeaders[key]))
	}
	return headers, headers.Check()
}
