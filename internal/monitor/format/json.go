package format

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/zcomrt/zcom/internal/util/usertext"
)

// content is an object's data, in just one of three spellings.
type content struct {
	Length int     `json:"length"` // Ignored on the way in, so that a filter may change the data alone.
	Text   *string `json:"text,omitempty"`
	Base64 *string `json:"base64,omitempty"`
	Hex    *string `json:"hex,omitempty"`
}

func appendJSON(stream []byte, m Message) ([]byte, error) {
	c := content{Length: len(m.Data)}
	if usertext.IsText(m.Data) {
		c.Text = new(string(m.Data))
	} else {
		c.Base64 = new(base64.StdEncoding.EncodeToString(m.Data))
	}
	var object bytes.Buffer
	encoder := json.NewEncoder(&object)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(struct {
		Header
		headerFields
		content
	}{m.Header, spellHeaders(m.Headers), c})
	return usertext.AppendJSON(stream, object.Bytes()), err
}

func parseJSON(line []byte) (m Message, err error) {
	var object struct {
		Header
		headerFields
		content
		Tags []uint16 `json:"tags"` // An array would drop a third without a word.
	}
	if !utf8.Valid(line) {
		return m, errors.New(`it is not UTF-8; save it so, or put the data in "base64"`)
	}
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&object)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
		if err = fmt.Errorf("%q cannot take that %s", field, wrong.Value); field == "" {
			err = fmt.Errorf("it is a JSON %s", wrong.Value)
		}
	} else if err == nil && len(bytes.TrimSpace(line[decoder.InputOffset():])) > 0 {
		err = errors.New("more follows the object")
	}
	if err != nil {
		return m, fmt.Errorf(`%s; give one object on each line, such as {"text":"hello","tags":[1,2]} (jq -c writes them so)`,
			strings.TrimPrefix(err.Error(), "json: "))
	}
	if m.Header = object.Header; m.Type == "" {
		m.Type = Data
	}
	switch copy(m.Tags[:], object.Tags); {
	case len(object.Tags) > len(m.Tags):
		return m, fmt.Errorf("it has %d tags; give at most two", len(object.Tags))
	case !slices.Contains(types, m.Type):
		return m, fmt.Errorf(`there is no type %q; give "data", or leave it out`, m.Type)
	case m.Priority != "" && m.Priority != Express && m.Priority != Low:
		return m, fmt.Errorf("there is no priority %q; give %q or %q, or leave it out", m.Priority, Express, Low)
	}
	if m.Headers, err = object.headers(); err != nil {
		return m, err
	}
	m.Data, err = object.data(line)
	return m, err
}

func (c content) data(line []byte) ([]byte, error) {
	const replacement = string(utf8.RuneError)
	switch {
	case len(slices.DeleteFunc([]*string{c.Text, c.Base64, c.Hex}, func(s *string) bool { return s == nil })) != 1:
		return nil, errors.New(`give its data in just one of "text", "base64" and "hex"`)
	case c.Hex != nil:
		return parseHex([]byte(*c.Hex))
	case c.Base64 != nil:
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(*c.Base64, "=\r\n"))
		if err != nil {
			return nil, fmt.Errorf("%w; use the standard alphabet, with + and /", err)
		}
		return data, nil
	}
	// The decoder puts U+FFFD in place of half a surrogate pair.
	if n := strings.Count(*c.Text, replacement); n > 0 && n > bytes.Count(line, []byte(replacement))+bytes.Count(bytes.ToLower(line), []byte(`\ufffd`)) {
		return nil, errors.New(`its "text" has half a surrogate pair, which stands for no bytes; put the data in "base64"`)
	}
	return []byte(*c.Text), nil
}
