package format

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/zcomrt/zcom/internal/util/usertext"
)

// A Decoder reads messages. It waits for no more of its stream than the next one needs.
type Decoder struct {
	// Warn, if set, is told once of a line that is returned as it is, but may have been meant otherwise.
	Warn func(doubt string)

	format  Format
	lines   *usertext.Lines // The stream, in a format that is Lined.
	in      *bufio.Reader   // The stream, in the others.
	longest int
	place   int // Lines or frames begun.
	warned  bool
	data    bytes.Buffer
}

// NewDecoder returns a Decoder that refuses a message of over longest bytes.
func (f Format) NewDecoder(in io.Reader, longest int) *Decoder {
	const trimmings = 4096 // For blanks, and a JSON object's other fields.
	d := &Decoder{format: f, longest: longest}
	switch f {
	case Line:
		d.lines = usertext.NewLines(in, longest)
	case Hex:
		d.lines = usertext.NewLines(in, len("00 ")*longest+trimmings)
	case JSON:
		d.lines = usertext.NewLines(in, len(`\u0000`)*longest+trimmings)
	default:
		d.in = bufio.NewReaderSize(in, 64<<10)
	}
	return d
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
		m.Data, err = d.readData()
	case Hex:
		if m.Data, err = d.readText(); err == nil {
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

func (d *Decoder) readLine() ([]byte, error) {
	line, err := d.lines.Next()
	if errors.Is(err, usertext.ErrTooLong) {
		err = d.tooLong()
	}
	return line, err
}

// readData returns a line that is itself the data. It warns of the first that may be a misreading.
func (d *Decoder) readData() ([]byte, error) {
	line, err := d.readLine()
	switch {
	case d.Warn == nil || d.warned || len(line) == 0:
	case line[0] == 0 || line[len(line)-1] == 0:
		d.warned = true
		d.Warn("it starts or ends with a zero byte, which is kept as data; if the input is UTF-16, save it as UTF-8 or with a byte-order mark")
	case bytes.IndexByte(line, '\r') >= 0:
		d.warned = true
		d.Warn("it holds a CR, which is kept as data because the input has LF line ends; if each CR should end a line, change it to LF")
	}
	return line, err
}

// readText returns a line that spells its data, without the blanks round it.
func (d *Decoder) readText() ([]byte, error) {
	line, err := d.readLine()
	if bytes.HasPrefix(line, []byte("\xff\xfe")) || bytes.HasPrefix(line, []byte("\xfe\xff")) {
		return nil, errors.New("it is in UTF-16, unlike the lines before it; save them all as UTF-8")
	}
	line = bytes.TrimSpace(line)
	if bytes.ContainsRune(line, '\r') {
		return nil, errors.New("it has a CR with no LF, in an input that has LF line ends; end all the lines alike")
	}
	return line, err
}

func (d *Decoder) readObject() (Message, error) {
	for ; ; d.place++ {
		if line, err := d.readText(); err != nil {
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
