package ttgen

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// Diagnostic is a warning about one line of a source file.
type Diagnostic struct {
	File    string
	Line    int    // 0 in an image.
	Message string // Any text from the file is escaped.
}

// String returns "file:line: warning: message".
func (d Diagnostic) String() string { return d.format("warning") }

func (d Diagnostic) format(severity string) string {
	if d.Line == 0 {
		return fmt.Sprintf("%s: %s: %s", printablePath(d.File), severity, d.Message)
	}
	return fmt.Sprintf("%s:%d: %s: %s", printablePath(d.File), d.Line, severity, d.Message)
}

// position is a line of a source file.
type position struct {
	file *sourceFile
	line int
}

func (p position) String() string { return fmt.Sprintf("%s:%d", printablePath(p.file.name), p.line) }

type finding struct {
	at      position
	message string
}

// report collects the errors and warnings of one compilation.
type report struct {
	errors, warnings []finding
	stopped          bool // Nothing more is to be read or reported.
}

func (r *report) errorf(at position, format string, args ...any) {
	if r.stopped {
		return
	}
	message := fmt.Sprintf(format, args...)
	if len(r.errors) == maxDiagnostics {
		message = fmt.Sprintf("stopping after %d errors; correct those and try again", maxDiagnostics)
		r.stopped = true
	}
	r.errors = append(r.errors, finding{at, message})
}

// fatalf reports an error that leaves the rest of the input meaningless.
func (r *report) fatalf(at position, format string, args ...any) {
	r.errorf(at, format, args...)
	r.stopped = true
}

func (r *report) warnf(at position, format string, args ...any) {
	switch {
	case r.stopped:
	case len(r.warnings) < maxDiagnostics:
		r.warnings = append(r.warnings, finding{at, fmt.Sprintf(format, args...)})
	case len(r.warnings) == maxDiagnostics:
		r.warnings = append(r.warnings, finding{at, fmt.Sprintf("only the first %d warnings are shown", maxDiagnostics)})
	}
}

func (r *report) err() error {
	var all []error
	for _, d := range inFileOrder(r.errors) {
		all = append(all, errors.New(d.format("error")))
	}
	return errors.Join(all...)
}

func inFileOrder(findings []finding) []Diagnostic {
	slices.SortStableFunc(findings, func(a, b finding) int {
		return cmp.Or(cmp.Compare(a.at.file.order, b.at.file.order), cmp.Compare(a.at.line, b.at.line))
	})
	var diagnostics []Diagnostic
	for _, f := range findings {
		diagnostics = append(diagnostics, Diagnostic{File: f.at.file.name, Line: f.at.line, Message: f.message})
	}
	return diagnostics
}

// quote makes text from a file safe and short enough to print.
func quote(text string) string {
	const longest = 80
	if utf8.RuneCountInString(text) > longest {
		return fmt.Sprintf("%.*q...", longest, text)
	}
	return strconv.Quote(text)
}

// printablePath leaves an ordinary path bare, so that editors can follow it.
func printablePath(path string) string {
	if quoted := strconv.Quote(path); quoted[1:len(quoted)-1] != path {
		return quoted
	}
	return path
}

// nearest returns the choice that word is most likely a misspelling of, or "".
func nearest(word string, choices []string) string {
	word = strings.ToUpper(word)
	best, bestDistance := "", min(len(word)/3, 4)+2
	for _, choice := range choices {
		if max(len(word)-len(choice), len(choice)-len(word)) >= bestDistance {
			continue
		}
		distance := levenshtein.ComputeDistance(word, strings.ToUpper(choice))
		if distance < bestDistance && distance <= (len(choice)+1)/2 {
			best, bestDistance = choice, distance
		}
	}
	return best
}

// advice ends an error about a word that is not one of the choices.
func advice(word string, choices []string) string {
	if guess := nearest(word, choices); guess != "" {
		return "did you mean " + guess + "?"
	}
	if len(choices) == 1 {
		return "use " + choices[0]
	}
	last := len(choices) - 1
	return "use " + strings.Join(choices[:last], ", ") + " or " + choices[last]
}
