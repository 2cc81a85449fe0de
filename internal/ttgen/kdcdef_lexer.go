package ttgen

import (
	"iter"
	"regexp"
	"strings"
	"unicode/utf8"
)

// maxKDCStatement is the length of the longest KDCDEF statement, in characters.
const maxKDCStatement = 3096

// kdcStatement is a KDCDEF statement with its lines joined and its comments gone.
type kdcStatement struct {
	at      position
	text    string
	starts  []lineStart // One for each of its lines.
	damaged bool        // An error has been reported in it.
}

// lineStart says where in a statement's text a line of the file begins.
type lineStart struct{ offset, line int }

// positionOf returns the line that holds a byte of the text.
func (s *kdcStatement) positionOf(offset int) position {
	at := s.at
	for _, start := range s.starts {
		if start.offset <= offset {
			at.line = start.line
		}
	}
	return at
}

var (
	straightQuotes = strings.NewReplacer("“", `"`, "”", `"`, "‘", "'", "’", "'")
	starredWord    = regexp.MustCompile(`^\*[A-Za-z]`)
	validMarker    = regexp.MustCompile(`^\.[A-Za-z][A-Za-z0-9]{0,7}$`)
)

func trimBlanks(text string) string { return strings.TrimFunc(text, isBlank) }

// cutWord returns the first word of text, and what follows the blanks after it.
func cutWord(text string) (word, rest string) {
	text = strings.TrimLeftFunc(text, isBlank)
	end := strings.IndexFunc(text, isBlank)
	if end < 0 {
		return text, ""
	}
	return text[:end], strings.TrimLeftFunc(text[end:], isBlank)
}

// isKDCComment reports whether a line is to be passed over. Inside a statement an
// indented word such as *NONE is a value.
func isKDCComment(line string, continued bool) bool {
	word, rest := cutWord(line)
	if strings.HasPrefix(word, "*") {
		return !continued || line[0] == '*' || !starredWord.MatchString(word)
	}
	if validMarker.MatchString(word) && rest != "" {
		word, _ = cutWord(rest)
	}
	return word == "" || strings.EqualFold(word, "REMARK") || strings.EqualFold(word, "REM")
}

// kdcLexer joins the lines of one statement.
type kdcLexer struct {
	report    *report
	statement kdcStatement
	text      strings.Builder
	length    int  // As KDCDEF counts it.
	inString  bool // Between apostrophes.
}

// kdcStatements yields the statements of a file.
func kdcStatements(r *report, file *sourceFile, text string) iter.Seq[*kdcStatement] {
	return func(yield func(*kdcStatement) bool) {
		var l *kdcLexer // Nil between statements.
		at := position{file, 0}
		for line := range strings.SplitSeq(straightQuotes.Replace(text), "\n") {
			at.line++
			if isKDCComment(line, l != nil) {
				continue
			}
			if l == nil {
				l = &kdcLexer{report: r, statement: kdcStatement{at: at}}
			}
			if l.addLine(at, line) {
				continue
			}
			if r.stopped || !yield(l.finish()) {
				return
			}
			l = nil
		}
		if l != nil {
			l.errorf(l.statement.at, "the file stops in the middle of this statement; finish it, or remove the last continuation mark")
			yield(l.finish())
		}
	}
}

func (l *kdcLexer) errorf(at position, format string, args ...any) {
	if !l.statement.damaged {
		l.statement.damaged = true
		l.report.errorf(at, format, args...)
	}
}

// addLine reports whether the statement goes on in the next line.
func (l *kdcLexer) addLine(at position, line string) bool {
	line = strings.TrimRightFunc(line, isBlank)
	l.length += utf8.RuneCountInString(strings.TrimPrefix(line, "\uFEFF"))
	line, continued := cutContinuation(trimBlanks(l.dropComments(at, line)))
	if continued {
		l.length--
	}
	if l.length > maxKDCStatement {
		l.errorf(l.statement.at, "the statement is longer than %d characters; shorten it", maxKDCStatement)
		// Enough is kept to check the other statements against it.
		line = line[:min(len(line), max(4*maxKDCStatement-l.text.Len(), 0))]
	}
	if strings.ContainsFunc(line, func(r rune) bool { return isControl(r) && !isBlank(r) }) {
		l.errorf(at, "%s holds a control character; remove it", quote(line))
	}
	if line != "" {
		l.statement.starts = append(l.statement.starts, lineStart{l.text.Len(), at.line})
		l.text.WriteString(line)
	}
	return continued
}

func cutContinuation(line string) (string, bool) {
	if strings.HasSuffix(line, "-") || strings.HasSuffix(line, `\`) {
		return line[:len(line)-1], true
	}
	return line, false
}

// dropComments puts a blank in the place of each "comment".
func (l *kdcLexer) dropComments(at position, line string) string {
	var kept strings.Builder
	for {
		i := strings.IndexAny(line, `'"`)
		if i < 0 {
			return kept.String() + line
		}
		if line[i] == '\'' {
			l.inString = !l.inString
		}
		if line[i] == '\'' || l.inString {
			kept.WriteString(line[:i+1])
			line = line[i+1:]
			continue
		}
		kept.WriteString(line[:i] + " ")
		comment, rest, closed := strings.Cut(line[i+1:], `"`)
		if !closed {
			l.errorf(at, `the comment %s does not end on its line; close it with "`, quote(comment))
		}
		line = rest
	}
}

func (l *kdcLexer) finish() *kdcStatement {
	l.statement.text = l.text.String()
	return &l.statement
}

// piece is a part of a statement's text, without the blanks round it.
type piece struct {
	text   string
	offset int
}

// splitList cuts text at the commas that are outside strings and brackets. If one
// of those is left open, it also returns the mark that would close it.
func splitList(text string) (pieces []piece, unclosed string) {
	start, depth, inString := 0, 0, false
	add := func(end int) {
		left := strings.TrimLeftFunc(text[start:end], isBlank)
		pieces = append(pieces, piece{trimBlanks(left), end - len(left)})
		start = end + 1
	}
	for i := range len(text) {
		switch c := text[i]; {
		case c == '\'':
			inString = !inString
		case inString:
		case c == '(':
			depth++
		case c == ')' && depth > 0:
			depth--
		case c == ',' && depth == 0:
			add(i)
		}
	}
	add(len(text))
	switch {
	case inString:
		return pieces, "'"
	case depth > 0:
		return pieces, ")"
	}
	return pieces, ""
}
