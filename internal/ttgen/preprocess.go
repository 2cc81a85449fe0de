package ttgen

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
)

// preprocessor reads files, acts on their directives and hands every other
// statement, with its macros replaced, to emit.
type preprocessor struct {
	report   *report
	readFile func(path string) ([]byte, error)
	emit     func(*operands)
	macros   macros

	open        []*sourceFile // The chain of includes, outermost first.
	filesOpened int
	bytesRead   int
	// ended is set by End$, after which nothing is compiled.
	ended bool
}

// condition is an #ifdef or #ifndef that has not met its #endif.
type condition struct {
	at             position
	holds, hasElse bool
	outerSkipped   bool
}

type conditions []condition

func (cs conditions) skipping() bool {
	return len(cs) > 0 && (cs[len(cs)-1].outerSkipped || !cs[len(cs)-1].holds)
}

// openFile counts a file of either language, and reports whether there is room for it.
func (p *preprocessor) openFile(name string, size int) (*sourceFile, bool) {
	file := &sourceFile{name: name, absolute: absolutePath(name), order: p.filesOpened}
	p.filesOpened++
	if p.bytesRead += size; p.bytesRead > maxSourceBytes {
		p.report.fatalf(position{file, 1}, "the answer file and what it includes exceed %d MiB; "+
			"shorten it (Repeat defines many terminals in one line)", maxSourceBytes>>20)
		return file, false
	}
	return file, true
}

// run reads one answer file and returns the position of its last statement.
func (p *preprocessor) run(name string, src []byte) position {
	file, ok := p.openFile(name, len(src))
	last := position{file, 1}
	if !ok {
		return last
	}
	p.open = append(p.open, file)
	defer func() { p.open = p.open[:len(p.open)-1] }()

	var open conditions
	l := lexer{report: p.report, rest: decode(file, src, p.report), at: last}
	for fields := l.next(); len(fields) > 0; fields = l.next() {
		last.line = fields[0].line
		o := &operands{report: p.report, macros: &p.macros, at: last, fields: fields, lost: l.damaged}
		switch {
		case isDirective(fields):
			p.directive(o, &open)
		case open.skipping():
		case p.ended:
			p.report.warnf(last, "this and all that follows is ignored, because it comes after End$")
			return last
		default:
			if o.fields = p.macros.expand(last, fields); len(o.fields) > 0 {
				p.emit(o)
			}
		}
	}
	for _, c := range open {
		p.report.errorf(c.at, "this condition never ends; add #endif")
	}
	return last
}

var directiveNames = []string{"#include", "#define", "#undef", "#ifdef", "#ifndef", "#else", "#endif"}

func (p *preprocessor) directive(o *operands, open *conditions) {
	name := o.take().text
	if name == "#" && o.more() {
		name += o.take().text
	}
	switch name = strings.ToLower(name); {
	case name == "#ifdef", name == "#ifndef":
		o.form = name + " NAME"
		_, defined := p.macros.lookup(o.word("the name"))
		*open = append(*open, condition{at: o.at, holds: defined == (name == "#ifdef"), outerSkipped: open.skipping()})
	case name == "#else", name == "#endif":
		o.form = name
		open.turn(o, name)
	case name == "#if", name == "#elif":
		o.report.fatalf(o.at, "%s is not supported; use #ifdef or #ifndef", name)
	case open.skipping():
		return
	case name == "#include":
		o.form = `#include "FILE"`
		p.include(o)
	case name == "#define":
		o.form = "#define NAME [FIELDS]"
		p.macros.define(o)
	case name == "#undef":
		o.form = "#undef NAME"
		delete(p.macros.defined, o.word("the name"))
	default:
		o.abandonf("unknown directive %s; %s (a comment starts with ; or /*)", quote(name), advice(name, directiveNames))
	}
	o.end()
}

// turn acts on an #else or an #endif.
func (cs *conditions) turn(o *operands, directive string) {
	last := len(*cs) - 1
	switch {
	case last < 0:
		o.errorf("%s has no #ifdef or #ifndef before it in this file", directive)
	case directive == "#endif":
		*cs = (*cs)[:last]
	case (*cs)[last].hasElse:
		o.errorf("the condition at %s already has an #else", (*cs)[last].at)
	default:
		(*cs)[last].holds, (*cs)[last].hasElse = !(*cs)[last].holds, true
	}
}

func (p *preprocessor) include(o *operands) {
	path := strings.TrimSuffix(strings.TrimPrefix(o.word("the file"), "<"), ">")
	if o.lost {
		return
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(o.at.file.name), path)
	}
	absolute := absolutePath(path)
	switch {
	case slices.ContainsFunc(p.open, func(f *sourceFile) bool { return f.absolute == absolute }):
		p.report.fatalf(o.at, "%s includes itself; remove this #include", quote(path))
		return
	case len(p.open) > maxIncludeDepth:
		p.report.fatalf(o.at, "includes are nested more than %d deep; include the files side by side", maxIncludeDepth)
		return
	case p.filesOpened > maxIncludes:
		p.report.fatalf(o.at, "more than %d files are included; join some of them", maxIncludes)
		return
	}

	switch src, err := p.readFile(path); {
	case err == nil:
		p.run(path, src)
	case errors.Is(err, fs.ErrNotExist) && strings.EqualFold(filepath.Base(path), "ttgendefine"):
		// Its names are built in.
	default:
		// To go on would only report the lack of whatever the file defines.
		p.report.fatalf(o.at, "%v", readError(path, err))
	}
}

func absolutePath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}
