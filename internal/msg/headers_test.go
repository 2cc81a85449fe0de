package msg

import (
	"fmt"
	"maps"
	"strings"
	"testing"
)

func TestTheLargestHeadersLeaveRoomForOurOwn(t *testing.T) {
	var h Headers
	for n, left := 0, MaxHeaderBytes; n < MaxHeaders; n++ { // As many as can be have a length of two bytes.
		value := strings.Repeat("v", min(128, left-2*(MaxHeaders-n)))
		h, left = h.With(NewHeader(fmt.Sprintf("%02d", n), value)), left-2-len(value)
	}
	for key, most := range ownHeaders {
		h = h.With(NewHeader(key, strings.Repeat("v", most)))
	}
	if err := h.Check(); err != nil {
		t.Error(err)
	}
	if h.With(NewHeader("x", "")).Check() == nil {
		t.Error("one more header is allowed")
	}
}

// Headers come from other nodes and from files.
func FuzzHeaders(f *testing.F) {
	f.Add(string(NewHeader("a", "1")+NewHeader("b", "")), "a")
	f.Add("\x01a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01", "a")
	f.Fuzz(func(t *testing.T, encoded, key string) {
		h := Headers(encoded)
		want := maps.Collect(h.All)
		if h.Check() != nil {
			return
		}
		want[key] = "new"
		if got := h.With(NewHeader(key, "new")); !maps.Equal(maps.Collect(got.All), want) || got.Get(key) != "new" {
			t.Errorf("%q with %q is %q", h, key, got)
		}
	})
}
