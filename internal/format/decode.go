package format

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

// A Decoder reads messages. It waits for no more of its stream than the next one needs.
type Decoder struct {
	format  Format
	in      *bufio.Reader
	longest int
	place   int // Lines or frames begun.
	line    []byte
	data    bytes.Buffer
}

// NewDecoder returns a Decoder that refuses a message of over longest bytes.
func (f Format) NewDecoder(in io.Reader, longest int) *Decoder {
	return &Decoder{format: f, in: bufio.NewReaderSize(in, 64<<10), longest: longest}
}

// Place names the line or message that Next was last at. It is empty for Raw.
func (d *Decoder) Place() string {
	switch {
	case d.format == Raw:
		return ""
	case d.format.Lined():
		return fmt.Sprint("line ", d.place)
	}
	return fmt.Sprint("message ", d.place)
}

// Next returns the next message, whose Data lasts until the call after, or io.EOF.
// It never returns part of a frame, nor a line that a failure has cut short.
func (d *Decoder) Next() (m Message, err error) {
	m.Type = Data
	switch d.place++; d.format {
	case Line:
		m.Data, err = d.readLine(d.longest)
	case Hex:
		if m.Data, err = d.readText(3 * d.longest); err == nil {
			m.Data, err = parseHex(m.Data)
		}
	case JSON:
		m, err = d.readObject()
	case Len2:
		m.Data, err = d.readFrame(2)
	case Len4:
		m.Data, err = d.readFrame(4)
	default:
		m.Data, err = d.readAll()
	}
	if err == nil && len(m.Data) > d.longest {
		err = d.tooLong()
	}
	return m, err
}

func (d *Decoder) tooLong() error {
	return fmt.Errorf("it is longer than the system's Max-Message of %d bytes; shorten it, or raise that setting", d.longest)
}

// readLine returns a line without its LF or CRLF. It gives up on one of well over most bytes.
func (d *Decoder) readLine(most int) ([]byte, error) {
	for d.line = d.line[:0]; len(d.line) <= most+len("\r"); {
		part, err := d.in.ReadSlice('\n')
		switch d.line = append(d.line, part...); {
		case err == nil, errors.Is(err, io.EOF) && len(d.line) > 0:
			return bytes.TrimSuffix(bytes.TrimSuffix(d.line, []byte("\n")), []byte("\r")), nil
		case !errors.Is(err, bufio.ErrBufferFull):
			return nil, err
		}
	}
	return nil, d.tooLong()
}

// readText is readLine for a line that spells its data in up to most bytes, as an editor may have saved it.
func (d *Decoder) readText(most int) ([]byte, error) {
	const trimmings = 4096
	line, err := d.readLine(most + trimmings)
	if bytes.HasPrefix(line, []byte("\xff\xfe")) || bytes.HasPrefix(line, []byte("\xfe\xff")) {
		return nil, errors.New("it is in UTF-16; save it as UTF-8")
	}
	line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff")))
	if bytes.ContainsRune(line, '\r') {
		return nil, errors.New("it has a CR with no LF; end each line with LF or CRLF")
	}
	return line, err
}

func (d *Decoder) readObject() (Message, error) {
	for ; ; d.place++ {
		if line, err := d.readText(len(`\u0000`) * d.longest); err != nil {
			return Message{}, err
		} else if len(line) > 0 {
			return parseJSON(line)
		}
	}
}

func (d *Decoder) readFrame(width int) ([]byte, error) {
	count, err := d.in.Peek(width)
	if errors.Is(err, io.EOF) && len(count) > 0 {
		return nil, fmt.Errorf("the input ends inside its length; see that it is whole, and in the format %s", d.format)
	} else if err != nil {
		return nil, err
	}
	var n int64
	for _, digit := range count {
		n = n<<8 | int64(digit)
	}
	if n > int64(d.longest) {
		return nil, fmt.Errorf("its length, %d, is over the system's Max-Message of %d bytes; "+
			"see that the input is in the format %s, with big-endian lengths, or raise that setting", n, d.longest, d.format)
	}
	d.data.Reset()
	got, err := io.CopyN(&d.data, d.in, int64(width)+n)
	if errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("the input ends after %d of its %d bytes; see that it is whole, and in the format %s", got-int64(width), n, d.format)
	}
	return d.data.Bytes()[width:], err
}

func (d *Decoder) readAll() ([]byte, error) {
	if d.place > 1 {
		return nil, io.EOF
	}
	_, err := d.data.ReadFrom(io.LimitReader(d.in, int64(d.longest)+1))
	return d.data.Bytes(), err
}

// parseHex takes pairs of digits, between which there may be blanks or colons.
func parseHex(text []byte) (data []byte, err error) {
	for group := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == ' ' || r == '\t' || r == ':' }) {
		data, err = hex.AppendDecode(data, group)
		if bad, ok := errors.AsType[hex.InvalidByteError](err); ok {
			r, _ := utf8.DecodeRune(group[bytes.IndexByte(group, byte(bad)):])
			return nil, fmt.Errorf("%q is no hexadecimal digit; give two for each byte, with no 0x, as in 00ff or 00 ff", r)
		} else if err != nil {
			return nil, fmt.Errorf("%.20q has an odd number of digits; give two for each byte", group)
		}
	}
	return data, nil
}

// Spelled returns the one message that text, from a command line, stands for.
func (f Format) Spelled(text string) (m Message, err error) {
	switch m.Type = Data; f {
	case Hex:
		m.Data, err = parseHex([]byte(text))
	case JSON:
		m, err = parseJSON([]byte(text))
	default: // The others only mark it off.
		m.Data = []byte(text)
	}
	return m, err
}
