package ttgen

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

// builtInMacros are the names of HP's ttgendefine file. Each stands for a poll
// word and a select word.
var builtInMacros = map[string][]field{
	"HDLC_DTE_400MS":  {{text: "8080H"}, {text: "146AH"}},
	"X25_VC_DFLT_Q_D": {{text: "0000H"}, {text: "0000H"}},
	"X25_VC_Q0_D0":    {{text: "1000H"}, {text: "0000H"}},
}

var macroName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.$-]{0,63}$`)

// macros holds the names that #define has given a meaning. As in C, their case
// matters, so that PORT can be a macro while Port stays a keyword.
type macros struct {
	report   *report
	defined  map[string][]field
	produced int // Bytes so far, against maxMacroBytes.

	at     position // The statement being expanded.
	active []string // The macros being expanded in it, outermost first.
	out    []field
}

func (m *macros) lookup(name string) ([]field, bool) {
	if body, ok := m.defined[name]; ok {
		return body, true
	}
	if !strings.Contains(name, "_") { // Spares most words the change of case.
		return nil, false
	}
	body, ok := builtInMacros[strings.ToUpper(name)]
	return body, ok
}

func (m *macros) define(o *operands) {
	name := o.word("the name")
	switch {
	case o.lost:
		return
	case strings.Contains(name, "("):
		o.abandonf("the macro %s takes arguments, which is not supported; write its fields out", quote(name))
		return
	case !macroName.MatchString(name):
		o.abandonf("%s cannot name a macro; use up to 64 letters, digits and _, starting with a letter", quote(name))
		return
	}
	body := slices.Clone(o.rest())
	sameText := func(a, b field) bool { return a.text == b.text }
	if old, ok := m.defined[name]; ok && !slices.EqualFunc(old, body, sameText) {
		o.warnf("the macro %s gets a new meaning here; #undef it first if that is intended", name)
	}
	m.defined[name] = body
}

// expand returns a statement with its macros replaced, valid until the next call.
func (m *macros) expand(at position, fields []field) []field {
	m.at, m.out = at, m.out[:0]
	for _, f := range fields {
		m.expandField(f)
	}
	if m.report.stopped {
		return nil
	}
	return m.out
}

func (m *macros) expandField(f field) {
	// In Max=LIMIT the value alone is the macro.
	prefix, name := "", f.text
	if i := strings.IndexByte(f.text, '='); i >= 0 {
		prefix, name = f.text[:i+1], f.text[i+1:]
	}
	body, ok := m.lookup(name)
	if !ok || f.isString() || slices.Contains(m.active, name) {
		if m.out = append(m.out, f); len(m.out) > maxFields {
			m.report.fatalf(m.at, "macros expand the statement to more than %d fields; simplify them", maxFields)
		}
		return
	}
	if len(m.active) == maxMacroDepth {
		m.report.fatalf(m.at, "macros are nested more than %d deep at %s; simplify them", maxMacroDepth, name)
	}

	first := len(m.out)
	m.active = append(m.active, name)
	for _, part := range body {
		if m.produced += len(part.text) + 1; m.produced > maxMacroBytes {
			m.report.fatalf(m.at, "macros expand to more than %d MiB in all; simplify them", maxMacroBytes>>20)
		}
		if m.report.stopped {
			break
		}
		part.line = f.line
		m.expandField(part)
	}
	m.active = m.active[:len(m.active)-1]
	if first < len(m.out) {
		m.out[first].text, m.out[first].separator = prefix+m.out[first].text, f.separator
	}
}

// nearest returns the macro that word is most likely a misspelling of, or "".
func (m *macros) nearest(word string) string {
	const mostToCompare = 1000
	names := slices.Collect(maps.Keys(builtInMacros))
	if len(m.defined) <= mostToCompare {
		names = slices.AppendSeq(names, maps.Keys(m.defined))
	}
	slices.Sort(names)
	return nearest(word, slices.DeleteFunc(names, func(name string) bool { return name == word }))
}
