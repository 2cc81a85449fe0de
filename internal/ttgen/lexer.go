package ttgen

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// field is a word or a string. Two commas or colons in a row enclose an empty word.
type field struct {
	text      string
	line      int
	quote     rune // The mark that opened a string; 0 for a word.
	separator byte // The comma or colon before it, if any.
}

func (f field) isString() bool { return f.quote != 0 }

func (f field) is(keyword string) bool { return !f.isString() && strings.EqualFold(f.text, keyword) }

// closingQuotes includes the curly marks that word processors put in.
var closingQuotes = map[rune]string{'"': `"`, '\'': `'`, '“': `”`, '‘': `’`}

// maxTrailingComment is the longest comment that may follow a ~, in bytes.
const maxTrailingComment = 256

// lexer cuts the text of one file into statements.
type lexer struct {
	report *report
	rest   string   // Not yet read.
	at     position // Of rest.
	fields []field  // Of the statement being read.
	// damaged is set if an error has been reported in that statement.
	damaged bool
}

// next returns the fields of the next statement, or none at the end of the
// file. They are valid until the next call.
func (l *lexer) next() []field {
	l.fields, l.damaged = l.fields[:0], false
	var separator byte
	for l.rest != "" && !l.report.stopped {
		r, size := utf8.DecodeRuneInString(l.rest)
		switch {
		case r == '\n':
			l.skip(1)
			if len(l.fields) > 0 {
				return l.fields
			}
			separator = 0
		case isBlank(r):
			l.rest = l.rest[size:]
		case r == ';', r == '*' && len(l.fields) == 0:
			l.rest = l.rest[lineLength(l.rest):]
		case strings.HasPrefix(l.rest, "/*"):
			l.skipComment()
		case l.skipContinuation():
		case r == ',', r == ':':
			if separator != 0 && len(l.fields) > 0 {
				l.add(field{line: l.at.line, separator: separator})
			}
			separator = byte(r)
			l.rest = l.rest[1:]
		default:
			f := field{line: l.at.line, separator: separator}
			if closing, ok := closingQuotes[r]; ok {
				l.rest = l.rest[size:]
				f.quote, f.text = r, l.quoted(closing)
			} else {
				f.text = l.word()
			}
			l.add(f)
			separator = 0
		}
	}
	if l.report.stopped {
		return nil
	}
	return l.fields
}

func (l *lexer) add(f field) {
	if len(l.fields) == maxFields {
		l.report.fatalf(l.at, "the statement has more than %d fields; split it", maxFields)
	}
	// Names end up on operators' screens.
	if !l.damaged && strings.ContainsFunc(f.text, isControl) {
		l.damaged = true
		l.report.errorf(l.at, "%s holds a control character; remove it", quote(f.text))
	}
	l.fields = append(l.fields, f)
}

func (l *lexer) skip(n int) {
	l.at.line += strings.Count(l.rest[:n], "\n")
	l.rest = l.rest[n:]
}

func (l *lexer) skipComment() {
	end := strings.Index(l.rest[2:], "*/")
	if end < 0 {
		l.report.fatalf(l.at, "the comment that starts here never ends; close it with */")
		return
	}
	l.skip(2 + end + 2)
}

// skipContinuation steps over a ~ that ends its line, and over the line end.
// In a directive, C's backslash does the same.
func (l *lexer) skipContinuation() bool {
	if l.rest[0] != '~' && (l.rest[0] != '\\' || !isDirective(l.fields)) {
		return false
	}
	after := strings.TrimLeftFunc(l.rest[1:], isBlank)
	if strings.HasPrefix(after, "/*") {
		// The search for the comment's end is bounded, or a line full of
		// "~/*" would take quadratic time.
		end := strings.Index(after[2:min(len(after), maxTrailingComment)], "*/")
		if end < 0 {
			return false
		}
		after = strings.TrimLeftFunc(after[2+end+2:], isBlank)
	}
	if after != "" && after[0] != '\n' {
		return false
	}
	l.skip(len(l.rest) - len(strings.TrimPrefix(after, "\n")))
	return true
}

// word also ends where an option's value opens with any kind of quote.
func (l *lexer) word() string {
	var last rune
	return l.takeUntil(func(r rune) bool {
		if last == '=' && closingQuotes[r] != "" {
			return true
		}
		last = r
		return isBlank(r) || r == ',' || r == ':' || r == ';' || r == '"' || strings.HasPrefix(l.rest, "/*")
	})
}

func (l *lexer) quoted(closing string) string {
	start := l.at
	text := l.takeUntil(func(rune) bool { return strings.HasPrefix(l.rest, closing) })
	var closed bool
	if l.rest, closed = strings.CutPrefix(l.rest, closing); !closed {
		l.damaged = true
		l.report.errorf(start, "the string %s does not end on its line; close it with %s", quote(text), closing)
	}
	return text
}

// takeUntil reads up to the end of the line or the first rune that ends accepts,
// joining continued lines.
func (l *lexer) takeUntil(ends func(rune) bool) string {
	var joined []byte
	start := l.rest
	for l.rest != "" && l.rest[0] != '\n' {
		r, size := utf8.DecodeRuneInString(l.rest)
		if ends(r) {
			break
		}
		if piece := start[:len(start)-len(l.rest)]; l.skipContinuation() {
			joined, start = append(joined, piece...), l.rest
			continue
		}
		l.rest = l.rest[size:]
	}
	return string(joined) + start[:len(start)-len(l.rest)]
}

func isDirective(fields []field) bool {
	return len(fields) > 0 && !fields[0].isString() && strings.HasPrefix(fields[0].text, "#")
}

// isBlank takes a byte-order mark for a blank, wherever joining files has left one.
func isBlank(r rune) bool { return r != '\n' && unicode.IsSpace(r) || r == '\uFEFF' }

func isControl(r rune) bool { return r != '\t' && unicode.IsControl(r) }

func lineLength(text string) int {
	if n := strings.IndexByte(text, '\n'); n >= 0 {
		return n
	}
	return len(text)
}
