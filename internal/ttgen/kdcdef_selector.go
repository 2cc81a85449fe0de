package ttgen

import (
	"encoding/hex"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/charmap"

	"github.com/zcomrt/zcom/tables"
)

const (
	longestTSEL     = 8
	longestSelector = 16 // Of the session and presentation layers.
)

var (
	printableText = regexp.MustCompile(`^[ -~]+$`)
	transdataName = regexp.MustCompile(`^[A-Z0-9$#@]+$`)
)

func newSelector(data []byte, isText bool) tables.Selector {
	s := tables.Selector{Text: isText}
	s.Length = uint8(copy(s.Data[:], data))
	return s
}

// ebcdic converts printable ASCII, all of which code page 037 has.
func ebcdic(text string) []byte {
	var data []byte
	for _, r := range text {
		b, _ := charmap.CodePage037.EncodeRune(r)
		data = append(data, b)
	}
	return data
}

// tselFormat returns 'T', 'E' or 'A', or 0 if there is none.
func (o *kdcOperands) tselFormat() byte {
	if format := o.choice("TSEL-FORMAT", "T", "E", "A"); format != "" {
		return format[0]
	}
	return 0
}

// transportSelector returns a name as it goes on the wire.
func (o *kdcOperands) transportSelector(name string, format byte) tables.Selector {
	fits := transdataName.MatchString(name)
	switch {
	case name == "" || len(name) > longestTSEL: // Reported with the name.
		return tables.Selector{}
	case format == 'A':
		return newSelector([]byte(name), true)
	case format == 'T' && !fits:
		o.errorf("TSEL-FORMAT", "TSEL-FORMAT=T has only A to Z, digits, $, # and @, so it cannot spell %s; use E or A", quote(name))
	case format != 'E' && fits:
		name += strings.Repeat(" ", longestTSEL-len(name))
	}
	return newSelector(ebcdic(name), false)
}

// transportName returns the text of T-SEL, or "" if there is none.
func (o *kdcOperands) transportName() string {
	raw := o.values["T-SEL"].text
	name := unquoted(raw)
	if raw != "" && (!isSelectorText(raw) || len(name) > longestTSEL) {
		o.errorf("T-SEL", "T-SEL must be 1 to %d printable ASCII characters, as in C'SHOP', not %s", longestTSEL, quote(raw))
		return ""
	}
	return name
}

// isSelectorText accepts C'..', or a bare word that cannot be taken for anything else.
func isSelectorText(raw string) bool {
	return printableText.MatchString(unquoted(raw)) && (textLiteral.MatchString(raw) || !strings.ContainsAny(raw, "'()*"))
}

// selector reads S-SEL or P-SEL.
func (o *kdcOperands) selector(key string) tables.Selector {
	raw, items := o.values[key].text, o.list(key)
	var data []byte
	isText := false
	switch digits := hexLiteral.FindStringSubmatch(items[0]); {
	case raw == "" || strings.EqualFold(raw, "*NONE"):
		return tables.Selector{}
	case digits != nil && len(items) == 1:
		var err error
		if data, err = hex.DecodeString(digits[1]); err != nil || len(data) == 0 {
			o.errorf(key, "%s needs pairs of hexadecimal digits, as in X'A2B0', not %s", key, quote(items[0]))
			return tables.Selector{}
		}
	case !isSelectorText(items[0]) || len(items) > 2:
		o.errorf(key, "%s cannot be %s; use *NONE, X'A2B0', or printable ASCII as C'TEXT' or (C'TEXT',STD|ASCII|EBCDIC)", key, quote(raw))
	case len(items) == 2 && o.match(key, items[1], []string{"STD", "ASCII", "EBCDIC"}) == "EBCDIC":
		data = ebcdic(unquoted(items[0]))
	default:
		data, isText = []byte(unquoted(items[0])), true
	}
	if len(data) > longestSelector {
		o.errorf(key, "%s has %d bytes, and %d is the most; shorten it", key, len(data), longestSelector)
	}
	return newSelector(data, isText)
}

// portSelector takes the value of an answer file's Local-TSEL or Remote-TSEL.
func (o *operands) portSelector(option string) tables.Selector {
	f, ok := o.require("the value of " + option)
	data, valid := []byte(f.text), printableText.MatchString(f.text)
	if !f.isString() {
		digits, marked := strings.CutSuffix(strings.ToUpper(f.text), "H")
		if !marked {
			digits, marked = strings.CutPrefix(digits, "0X")
		}
		var err error
		data, err = hex.DecodeString(strings.Repeat("0", len(digits)%2) + digits)
		valid = marked && err == nil && len(data) > 0
	}
	switch most := len(tables.Selector{}.Data); {
	case !ok:
	case !valid:
		o.errorf(`%s cannot be %s; write printable ASCII in quotes, as in "SHOP", or hexadecimal, as in 0102H`, option, quote(f.text))
	case len(data) > most:
		o.errorf("%s has %d bytes, and %d is the most; shorten it", option, len(data), most)
	}
	return newSelector(data, f.isString())
}
