package ttgen

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// invalid stands for a number or a choice for which an error was reported.
const invalid = math.MinInt

// operands reads the fields of one statement from left to right. Its methods
// report what is wrong and return something harmless, so a handler need check a
// result only before it relies on it.
type operands struct {
	report *report
	macros *macros
	at     position // Of the field last taken.
	fields []field  // Not yet taken.
	form   string   // How the statement is written, for errors.
	// lost is set once it is unclear which field is which operand.
	// Further errors in the statement would mislead, and are dropped.
	lost bool
}

func (o *operands) errorf(format string, args ...any) {
	if !o.lost {
		o.report.errorf(o.at, format, args...)
	}
}

func (o *operands) warnf(format string, args ...any) {
	if !o.lost {
		o.report.warnf(o.at, format, args...)
	}
}

// abandonf reports an error after which the rest of the statement means nothing.
func (o *operands) abandonf(format string, args ...any) {
	o.errorf(format, args...)
	o.lost, o.fields = true, nil
}

func (o *operands) more() bool { return len(o.fields) > 0 }

// peek returns the next field, or an empty word if there is none.
func (o *operands) peek() field {
	if !o.more() {
		return field{}
	}
	return o.fields[0]
}

func (o *operands) take() field {
	f := o.peek()
	if o.more() {
		o.fields, o.at.line = o.fields[1:], f.line
	}
	return f
}

func (o *operands) rest() []field {
	rest := o.fields
	o.fields = nil
	return rest
}

// accept takes the next field if it is the keyword.
func (o *operands) accept(keyword string) bool {
	if !o.peek().is(keyword) {
		return false
	}
	o.take()
	return true
}

// require takes the next field, which must be there and not be an empty word.
func (o *operands) require(what string) (field, bool) {
	f := o.take()
	if f.text == "" && !f.isString() {
		o.abandonf("%s is missing; the form is: %s", what, o.form)
		return f, false
	}
	return f, true
}

func (o *operands) end() {
	if o.more() {
		extra := o.take()
		o.abandonf("%s is one operand too many; the form is: %s", quote(extra.text), o.form)
	}
}

// word takes a word or a string.
func (o *operands) word(what string) string {
	f, _ := o.require(what)
	return f.text
}

// quoted takes a string.
func (o *operands) quoted(what string) string {
	f, ok := o.require(what)
	if ok && !f.isString() {
		o.abandonf("%s must be in quotes, and %s is not; the form is: %s", what, quote(f.text), o.form)
	}
	return f.text
}

// store puts text in a table's field, with a warning if it has to be cut.
func (o *operands) store(dst []byte, what, text string) {
	tables.SetText(dst, text)
	if len(text) >= len(dst) {
		o.warnf("%s is longer than %d bytes, and is cut to %s", what, len(dst)-1, quote(tables.Text(dst)))
	}
}

// choice takes one of the words and returns its index.
func (o *operands) choice(what string, words []string) int {
	f, ok := o.require("the " + what)
	if !ok {
		return invalid
	}
	return o.match(what, f.text, words)
}

func (o *operands) match(what, word string, words []string) int {
	i := indexFold(words, word)
	if i < 0 {
		o.errorf("unknown %s %s; %s", what, quote(word), advice(word, words))
		return invalid
	}
	return i
}

// option takes a word such as Logon or Max=3 and returns its name as names
// spells it. The value is left as the next field. It returns "" after an error.
func (o *operands) option(names ...string) string {
	all := o.fields
	f := o.take()
	name, value, _ := strings.Cut(f.text, "=")
	i := o.match("option", name, names)
	if i == invalid {
		return ""
	}
	if value == "" && !o.peek().isString() && strings.HasPrefix(o.peek().text, "=") {
		value = o.take().text[1:]
	}
	if value != "" {
		o.fields = all[len(all)-len(o.fields)-1:]
		o.fields[0] = field{text: value, line: f.line}
	}
	return names[i]
}

func (o *operands) atNumber() bool {
	_, ok := parseNumber(o.peek().text)
	return ok && !o.peek().isString()
}

// number takes a number from least to most.
func (o *operands) number(what string, least, most int) int {
	return o.numeric(what, least, most, parseNumber)
}

// size is number for a count of bytes, which may end in K, M or G.
func (o *operands) size(what string, least, most int) int {
	return o.numeric(what, least, most, parseSize)
}

// word16 takes a 16-bit number, for which an empty field stands as 0.
func (o *operands) word16(what string) uint16 {
	if o.more() && o.peek().is("") {
		o.take()
		o.warnf("%s is empty, and is taken as 0", what)
		return 0
	}
	return uint16(o.number(what, 0, math.MaxUint16))
}

func (o *operands) numeric(what string, least, most int, parse func(string) (int, bool)) int {
	f, ok := o.require(what)
	if !ok {
		return invalid
	}
	n, ok := parse(f.text)
	if !ok || f.isString() {
		remedy := "the form is: " + o.form
		if ok {
			remedy = "leave out the quotes"
		} else if macro := o.macros.nearest(f.text); macro != "" && !f.isString() {
			remedy = "did you mean " + macro + "?"
		}
		o.abandonf("%s must be a number, not %s; %s", what, quote(f.text), remedy)
		return invalid
	}
	if n < least || n > most {
		o.errorf("%s must be from %d to %d, not %s", what, least, most, quote(f.text))
		return invalid
	}
	return n
}

// parseNumber reads decimal, or hexadecimal as 1FH or 0x1F. Leading zeros mean
// nothing. A huge number comes back large enough to fail any check of range.
func parseNumber(text string) (int, bool) {
	digits, negative := strings.CutPrefix(text, "-")
	base := 10
	switch {
	case strings.HasSuffix(digits, "H"), strings.HasSuffix(digits, "h"):
		digits, base = digits[:len(digits)-1], 16
	case strings.HasPrefix(digits, "0x"), strings.HasPrefix(digits, "0X"):
		digits, base = digits[2:], 16
	}
	n, err := strconv.ParseUint(digits, base, 33)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, false
	}
	if negative {
		return -int(n), true
	}
	return int(n), true
}

func parseSize(text string) (int, bool) {
	upper := strings.ToUpper(text)
	digits := strings.TrimRight(upper, "KMGIB")
	unit := upper[len(digits):]
	for i, letter := range []string{"K", "M", "G"} {
		if unit == letter || unit == letter+"B" || unit == letter+"IB" {
			n, ok := parseNumber(digits)
			return n << (10 * (i + 1)), ok
		}
	}
	return parseNumber(text)
}

func indexFold(words []string, word string) int {
	return slices.IndexFunc(words, func(w string) bool { return strings.EqualFold(w, word) })
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
