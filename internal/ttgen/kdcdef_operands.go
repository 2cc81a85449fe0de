package ttgen

import (
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// shortNames maps the longer spellings of operands to those that kdcForms lists.
var shortNames = map[string]string{
	"TRANSPORT-SELECTOR":           "T-SEL",
	"SESSION-SELECTOR":             "S-SEL",
	"PRESENTATION-SELECTOR":        "P-SEL",
	"APPLICATION-ENTITY-QUALIFIER": "AEQ",
	"T-SEL-FORMAT":                 "TSEL-FORMAT",
}

// kdcOperands holds the name and the KEY=value operands of one statement. Its
// methods report what is wrong and return something harmless.
type kdcOperands struct {
	report *report
	at     position
	name   string
	values map[string]kdcValue
	// lost is set once it is unclear which operands were meant. What seems
	// to be missing is then not reported.
	lost bool
}

type kdcValue struct {
	text string // Empty if an error has been reported.
	at   position
}

// kdcOperands reads rest, which is the end of the statement's text.
func (c *compiler) kdcOperands(s *kdcStatement, form *kdcForm, rest string) *kdcOperands {
	o := &kdcOperands{report: &c.report, at: s.at, values: make(map[string]kdcValue), lost: s.damaged}
	pieces, unclosed := splitList(rest)
	where := func(p piece) position { return s.positionOf(len(s.text) - len(rest) + p.offset) }
	if last := pieces[len(pieces)-1]; unclosed != "" {
		o.abandonf(where(last), "%s does not end; close it with %s", quote(last.text), unclosed)
		pieces[len(pieces)-1].text = ""
	}
	name := o.beforeBlank(s.at, pieces[0].text)
	if name == "" || strings.Contains(name, "=") && !strings.HasSuffix(name, "'") {
		o.abandonf(s.at, "the name is missing; the form is: %s NAME,OPERAND=VALUE,...", form.keyword)
	} else {
		o.name = unquoted(name)
	}
	for _, p := range pieces[1:] {
		c.addOperand(o, form, where(p), p.text)
	}
	return o
}

func (c *compiler) addOperand(o *kdcOperands, form *kdcForm, at position, text string) {
	if text == "" {
		o.abandonf(at, "no operand follows a comma; remove the comma, or end the line with - to continue it")
		return
	}
	word, value, _ := strings.Cut(text, "=")
	word, value = trimBlanks(word), trimBlanks(value)
	key := strings.ToUpper(word)
	if short, ok := shortNames[key]; ok {
		key = short
	}
	switch {
	case slices.Contains(form.unused, key):
		o.beforeBlank(at, value)
		c.kdc.skip(&c.kdc.skippedOperands, at, key)
	case !slices.Contains(form.operands, key):
		o.lost = true
		c.errorf(at, "%s has no operand %s; %s", form.keyword, quote(word), form.advice(word))
	case o.has(key):
		c.errorf(at, "%s is given twice; keep one", key)
	default:
		if value == "" {
			c.errorf(at, "%s has no value; write %s=VALUE", key, key)
		}
		o.values[key] = kdcValue{o.beforeBlank(at, value), at}
	}
}

func (f *kdcForm) advice(word string) string {
	known := slices.Concat(f.operands, f.unused)
	for _, long := range slices.Sorted(maps.Keys(shortNames)) {
		if slices.Contains(f.operands, shortNames[long]) {
			known = append(known, long)
		}
	}
	if nearest(word, known) == "" {
		known = f.operands
	}
	return advice(word, known)
}

// beforeBlank returns text up to its first blank outside strings and brackets.
func (o *kdcOperands) beforeBlank(at position, text string) string {
	inString, depth := false, 0
	for i, r := range text {
		switch {
		case r == '\'':
			inString = !inString
		case inString:
		case r == '(':
			depth++
		case r == ')':
			depth--
		case isBlank(r) && depth == 0:
			o.abandonf(at, `%s follows %s after a blank; put a comma before an operand, or " round a comment`,
				quote(trimBlanks(text[i:])), quote(text[:i]))
			return text[:i]
		}
	}
	return text
}

// abandonf reports an error, unless one that may be its cause came before.
func (o *kdcOperands) abandonf(at position, format string, args ...any) {
	if !o.lost {
		o.report.errorf(at, format, args...)
	}
	o.lost = true
}

// errorf reports an error on the line of an operand.
func (o *kdcOperands) errorf(key, format string, args ...any) {
	o.report.errorf(o.where(key), format, args...)
}

func (o *kdcOperands) where(key string) position {
	if v, ok := o.values[key]; ok {
		return v.at
	}
	return o.at
}

func (o *kdcOperands) has(key string) bool {
	_, ok := o.values[key]
	return ok
}

func (o *kdcOperands) require(key, who, example string) {
	if !o.has(key) && !o.lost {
		o.errorf(key, "%s needs %s; add it, as in %s=%s", who, key, key, example)
	}
}

// text returns a value without its C'..', or "" if there is none.
func (o *kdcOperands) text(key string) string {
	raw := o.values[key].text
	text := unquoted(raw)
	if text == "" && raw != "" {
		o.errorf(key, "%s is empty; give it a value", key)
	}
	return text
}

var (
	textLiteral = regexp.MustCompile(`^[Cc]?'((?:[^']|'')*)'$`)
	hexLiteral  = regexp.MustCompile(`^[Xx]'(.*)'$`)
)

func unquoted(text string) string {
	if m := textLiteral.FindStringSubmatch(text); m != nil {
		return strings.ReplaceAll(m[1], "''", "'")
	}
	return text
}

// list returns the items of a value in brackets, or else the value alone.
func (o *kdcOperands) list(key string) []string {
	text := o.values[key].text
	if !strings.HasPrefix(text, "(") || !strings.HasSuffix(text, ")") {
		return []string{text}
	}
	pieces, _ := splitList(text[1 : len(text)-1])
	items := make([]string, len(pieces))
	for i, p := range pieces {
		items[i] = p.text
	}
	return items
}

// choice returns one of the words, or "" if there is none.
func (o *kdcOperands) choice(key string, words ...string) string {
	if o.values[key].text == "" {
		return ""
	}
	return o.match(key, o.values[key].text, words)
}

func (o *kdcOperands) match(key, word string, words []string) string {
	if i := indexFold(words, word); i >= 0 {
		return words[i]
	}
	o.errorf(key, "%s cannot be %s; %s", key, quote(word), advice(word, words))
	return ""
}

func (o *kdcOperands) yes(key string, fallback bool) bool {
	switch strings.ToUpper(o.values[key].text) {
	case "Y", "YES":
		return true
	case "N", "NO":
		return false
	}
	o.choice(key, "YES", "NO")
	return fallback
}

// number returns a decimal number from least to most, or else the fallback.
func (o *kdcOperands) number(key string, least, most, fallback int) int {
	text := o.values[key].text
	if text == "" {
		return fallback
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		o.errorf(key, "%s must be a number from %d to %d, not %s", key, least, most, quote(text))
		return fallback
	}
	return n
}

// host returns a host's name or IP address without brackets, or "" if there is none.
func (o *kdcOperands) host(key string) string {
	const longest = 64
	text := o.text(key)
	if text == "" {
		return ""
	}
	host := strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
	if _, err := tables.ParseAddress(net.JoinHostPort(host, "1"), noDefaultPort); err != nil || host == "" || len(host) > longest {
		o.errorf(key, "%s must be a host name or an IP address of up to %d characters, without a port, not %s", key, longest, quote(text))
		return ""
	}
	return host
}

var (
	kdcName             = regexp.MustCompile(`^[A-Za-z0-9$#@]{1,8}$`)
	reservedKDCPrefixes = []string{"KDC", "KC", "x", "ITS", "mF"}
)

// checkName checks the name of something on our side.
func (o *kdcOperands) checkName(keyword string) {
	if !kdcName.MatchString(o.name) {
		if o.name != "" || !o.lost {
			o.report.errorf(o.at, "%s cannot be the name in %s; use 1 to 8 letters, digits, $, # or @", quote(o.name), keyword)
		}
		return
	}
	for _, prefix := range reservedKDCPrefixes {
		if strings.HasPrefix(o.name, prefix) {
			o.report.errorf(o.at, "the name %s starts with %s, which openUTM reserves; choose another", quote(o.name), prefix)
		}
	}
}
