// Package ttgen compiles answer files and KDCDEF files into configuration tables.
//
// Text passes through five steps: source.go decodes it, lexer.go cuts it into
// statements, preprocess.go acts on directives, the statement handlers listed in
// grammar.go collect definitions, and build.go fills the tables. A fault in one
// statement does not stop the next from being checked, and tables are built
// only if there was no fault at all.
//
// A KDCDEF file has a reader of its own: kdcdef_lexer.go joins its lines, the handlers
// listed in kdcdef.go collect definitions, checkKDCDEF resolves their names, and
// kdcdef_build.go adds them to the answer file's.
package ttgen

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// Load returns the tables for one image, or for answer files and KDCDEF files.
// Those of each kind are read as if they were one. The diagnostics are warnings.
// The error lists every fault, one to a line.
func Load(paths ...string) (*tables.Block, []Diagnostic, error) {
	return newCompiler(readInclude).load(paths)
}

// A Configuration is what some files describe.
type Configuration struct {
	Tables *tables.Block

	buildFormer func() (*tables.Block, error)
}

// LoadConfiguration is Load for a caller that must also recognise a system that was made from the files.
func LoadConfiguration(paths ...string) (Configuration, []Diagnostic, error) {
	c := newCompiler(readInclude)
	b, warnings, err := c.load(paths)
	return Configuration{b, c.buildFormer}, warnings, err
}

// Describes reports whether a system's tables came from this configuration. That includes a system whose release
// had a smaller default for Program-ZLU, so that an upgrade does not make an unchanged file look edited.
func (c Configuration) Describes(system *tables.Block) bool {
	if same := system.Digest() == c.Tables.Digest(); same || c.buildFormer == nil {
		return same
	}
	former, err := c.buildFormer()
	return err == nil && system.Digest() == former.Digest()
}

func (c *compiler) load(paths []string) (*tables.Block, []Diagnostic, error) {
	if len(paths) == 0 {
		return nil, nil, errors.New("no configuration to load; name an answer file or an image")
	}
	for _, path := range paths {
		image, src, err := readInput(path)
		switch {
		case err != nil:
			return nil, nil, err
		case image == nil:
			c.readFile(path, src)
		case len(paths) > 1:
			return nil, nil, fmt.Errorf("%q is an image, which cannot be combined with other files; name it alone", path)
		default:
			// The run-time areas may have changed since the image was made.
			if _, err := ldm.Plan(image); err != nil {
				return nil, nil, fmt.Errorf("image %q: %w", path, err)
			}
			warnOfLookalikes(&c.report, image, func(int) position { return position{file: &sourceFile{name: path}} })
			return image, inFileOrder(c.warnings), nil
		}
	}
	return c.finish()
}

// Compile is Load for one source file that is already in memory. The name
// appears in diagnostics, and included files are looked for beside it.
func Compile(name string, src []byte) (*tables.Block, []Diagnostic, error) {
	c := newCompiler(readInclude)
	c.readFile(name, src)
	return c.finish()
}

// readInput returns either an image or source text. It reads the file once,
// so that a pipe will do.
func readInput(path string) (*tables.Block, []byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, nil, readError(path, err)
	}
	defer func() { _ = f.Close() }()

	r := bufio.NewReader(f)
	start, err := r.Peek(16)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, nil, readError(path, err)
	}
	if isImage(path, start) {
		image, err := tables.ReadImage(r, path)
		return image, nil, err
	}
	src, err := readSource(r)
	if err != nil {
		return nil, nil, readError(path, err)
	}
	return nil, src, nil
}

// isImage cannot go by the label alone, because answer files start with TTGEN.
// An image has a NUL soon after its label. The name decides for one that is too
// damaged to tell.
func isImage(path string, start []byte) bool {
	if bytes.HasPrefix(start, []byte(tables.LabelImage)) && bytes.IndexByte(start, 0) >= 0 {
		return true
	}
	return filepath.Ext(path) == ".tmem"
}
