package osi

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// h returns the bytes of a text in hex. In it, {...} stands for a BER length and
// its content, and (...) for a session length and its value.
func h(text string) string {
	levels := []string{""}
	for _, word := range strings.Fields(strings.NewReplacer("{", " { ", "}", " } ", "(", " ( ", ")", " ) ").Replace(text)) {
		switch top := len(levels) - 1; word {
		case "{", "(":
			levels = append(levels, "")
			continue
		case "}", ")":
			word = hexLength(len(levels[top])/2, word == "}") + levels[top]
			levels = levels[:top]
		}
		levels[len(levels)-1] += word
	}
	b, err := hex.DecodeString(levels[0])
	if err != nil || len(levels) != 1 {
		panic("bad hex: " + text)
	}
	return string(b)
}

func hexLength(n int, isBER bool) string {
	switch {
	case n < 128, !isBER && n < 255:
		return fmt.Sprintf("%02X", n)
	case !isBER:
		return fmt.Sprintf("FF%04X", n)
	case n < 256:
		return fmt.Sprintf("81%02X", n)
	case n < 65536:
		return fmt.Sprintf("82%04X", n)
	}
	return fmt.Sprintf("83%06X", n)
}

func tpkt(tpdu string) string { return h(fmt.Sprintf("0300 %04X", 4+len(tpdu))) + tpdu }
func more(data string) string { return tpkt("\x02\xf0\x00" + data) }
func last(data string) string { return tpkt("\x02\xf0\x80" + data) }
func xs(n int) string         { return strings.Repeat("x", n) }

// dts returns a message in DTs of size bytes of data.
func dts(message string, size int) (stream string) {
	for ; len(message) > size; message = message[size:] {
		stream += more(message[:size])
	}
	return stream + last(message)
}

// A peer has said all that it will, and keeps what it is told.
type peer struct {
	*strings.Reader
	told bytes.Buffer
}

func saying(stream string) *peer { return &peer{Reader: strings.NewReader(stream)} }

func (p *peer) Write(b []byte) (int, error) { return p.told.Write(b) }

func (p *peer) transport() *Transport { return &Transport{rw: p, size: defaultSize} }

// kind reduces an error to the one that callers look for.
func kind(err error) error {
	for _, k := range []error{ErrRefused, frame.ErrMalformed, frame.ErrTooLong, io.EOF, io.ErrUnexpectedEOF} {
		if errors.Is(err, k) {
			return k
		}
	}
	return err
}

func expectError(t testing.TB, got, want error, words string) {
	t.Helper()
	if !errors.Is(got, want) || !strings.Contains(fmt.Sprint(got), words) {
		t.Fatalf("error = %v, want %v, saying %q", got, want, words)
	}
}

func expectBytes(t testing.TB, what string, got []byte, want string) {
	t.Helper()
	if string(got) != want {
		t.Fatalf("%s:\n got % .200X\nwant % .200X", what, got, want)
	}
}

// An outcome is all that can be seen of decoding a stream.
type outcome struct {
	messages []string
	partial  bool
	err      error
}

func messages(list ...string) outcome { return outcome{messages: list} }

// decode gives c the stream in pieces, and overwrites each afterwards, as a driver does.
func decode(c frame.Codec, stream string, size int) (o outcome) {
	for len(stream) > 0 && o.err == nil {
		piece := []byte(stream[:min(size, len(stream))])
		stream = stream[len(piece):]
		o.err = kind(c.Decode(piece, func(f frame.Frame) error {
			if !f.KeepAlive {
				o.messages = append(o.messages, string(f.Data))
			}
			return nil
		}))
		clear(piece)
	}
	o.partial = (o.err == nil || errors.Is(o.err, io.EOF)) && c.Partial()
	return o
}

const whole = 1 << 30

func expect(t testing.TB, got, want outcome) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %.30q, partial %v, error %v; want %.30q, partial %v, error %v",
			got.messages, got.partial, got.err, want.messages, want.partial, want.err)
	}
}

var splits = []int{1, 2, 3, 6, 7, 8, 13, 1000, whole}
