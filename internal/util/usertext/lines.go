package usertext

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"
)

// crWait is how long a stream's first CR waits for an LF, before CR is taken as its line end.
const crWait = time.Second

// ErrTooLong is Next's error for a line that is well over the limit.
var ErrTooLong = errors.New("the line is too long")

// Lines reads a stream of text line by line, and returns each as soon as it has ended.
//
// A byte-order mark at the start of any line is dropped, and UTF-16 and UTF-32 become UTF-8.
// Other bytes are kept, whatever their encoding.
//
// Lines end in LF or CRLF, and a CR elsewhere is part of its line. But in a stream that
// has a CR before any LF can be found, each CR ends a line too.
type Lines struct {
	source  io.Reader
	longest int
	crWait  time.Duration

	in   *bufio.Reader // Nil until the first call of Next.
	form form
	line []byte
}

// NewLines returns Lines that give up on a line of well over longest bytes.
func NewLines(in io.Reader, longest int) *Lines {
	return &Lines{source: in, longest: longest + len(BOM+"\r"), crWait: crWait}
}

// Next returns a line without its end, or io.EOF. The line lasts until the next call.
// It never returns one that a failure has cut short.
func (l *Lines) Next() ([]byte, error) {
	if l.in == nil {
		var text io.Reader
		text, l.form = toUTF8(l.source)
		l.in = bufio.NewReaderSize(l.settleEnds(text), 64<<10)
	}
	for l.line = l.line[:0]; len(l.line) <= l.longest; {
		part, err := l.in.ReadSlice('\n')
		switch l.line = append(l.line, part...); {
		case err == nil, errors.Is(err, io.EOF) && len(l.line) > 0:
			return l.finish(l.line)
		case !errors.Is(err, bufio.ErrBufferFull):
			return nil, err
		}
	}
	return nil, ErrTooLong
}

func (l *Lines) finish(line []byte) ([]byte, error) {
	if l.form.encoding != nil && bytes.ContainsRune(line, utf8.RuneError) {
		return nil, fmt.Errorf("the input starts as %s, but a character here is damaged or cut off; save it as UTF-8", l.form.name)
	}
	line = bytes.TrimPrefix(line, []byte(BOM)) // Joining files leaves the mark of each.
	return bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r")), nil
}

// settleEnds looks for the first LF, and returns all of text. If it meets a CR, and then
// no LF before the stream ends, the line is too long or crWait passes, CRs become LFs.
func (l *Lines) settleEnds(text io.Reader) io.Reader {
	ahead := &lookahead{in: text}
	var waited <-chan time.Time // Nil until there is a CR.
	for {
		chunk, inTime := ahead.more(waited)
		if bytes.IndexByte(chunk, '\n') >= 0 {
			return ahead
		}
		if waited == nil && bytes.IndexByte(chunk, '\r') >= 0 {
			waited = time.After(l.crWait)
		}
		switch over := !inTime || ahead.err != nil || ahead.held.Len() > l.longest; {
		case over && waited != nil:
			return &crToLF{in: ahead}
		case over:
			return ahead
		}
	}
}

// A lookahead reads ahead with a time limit, and then gives all of its stream to Read.
type lookahead struct {
	in      io.Reader
	held    bytes.Buffer
	err     error           // What comes after held.
	pending chan readResult // Not nil while a read of in is under way.
}

type readResult struct {
	data []byte
	err  error
}

// more holds one more chunk and returns it, unless timeout comes first.
func (a *lookahead) more(timeout <-chan time.Time) (chunk []byte, inTime bool) {
	if a.pending == nil {
		a.pending = make(chan readResult, 1)
		go func(done chan<- readResult) {
			data := make([]byte, 32<<10)
			n, err := a.in.Read(data)
			done <- readResult{data[:n], err}
		}(a.pending)
	}
	select {
	case got := <-a.pending:
		a.held.Write(got.data)
		a.err, a.pending = got.err, nil
		return got.data, true
	case <-timeout:
		return nil, false
	}
}

func (a *lookahead) Read(p []byte) (int, error) {
	if a.held.Len() == 0 && a.pending != nil {
		a.more(nil)
	}
	switch {
	case a.held.Len() > 0:
		return a.held.Read(p)
	case a.err != nil:
		return 0, a.err
	}
	return a.in.Read(p)
}

// crToLF turns each CR and each CRLF into LF, without waiting for the byte after a CR.
type crToLF struct {
	in      io.Reader
	afterCR bool
}

func (c *crToLF) Read(p []byte) (int, error) {
	n, err := c.in.Read(p)
	kept := p[:0]
	for _, b := range p[:n] {
		switch {
		case b == '\r':
			kept = append(kept, '\n')
		case b != '\n' || !c.afterCR:
			kept = append(kept, b)
		}
		c.afterCR = b == '\r'
	}
	return len(kept), err
}
