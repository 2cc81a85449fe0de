package ttgen

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/zcomrt/zcom/internal/util/usertext"
)

// sourceFile is one reading of an answer file or a KDCDEF file.
type sourceFile struct {
	name     string // As the user or an #include gave it.
	absolute string
	order    int // How many files were opened before it.
}

// readSource reads one byte past the limit, so that the excess is noticed.
func readSource(r io.Reader) ([]byte, error) {
	return io.ReadAll(io.LimitReader(r, maxSourceBytes+1))
}

// readInclude refuses pipes and devices, which could keep us waiting for ever.
func readInclude(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return readSource(f)
}

func readError(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // Its text repeats the path, unescaped.
	}
	return fmt.Errorf("cannot read %.300q: %w", path, err)
}

// decode returns a file's text as UTF-8 with newlines for line ends.
func decode(file *sourceFile, src []byte, r *report) string {
	src = usertext.Decode(src)
	guessed := !utf8.Valid(src)
	if guessed {
		src, _ = charmap.Windows1252.NewDecoder().Bytes(src) // It takes any byte.
	}
	if bytes.IndexByte(src, 0) >= 0 {
		r.fatalf(position{file, 1}, "this is neither text nor an image; name an answer file, a KDCDEF file or what ttgen made of one")
		return ""
	}
	// DOS editors end a file with Ctrl-Z.
	text := strings.TrimRight(string(src), "\x1a")
	if guessed {
		first := strings.IndexFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
		r.warnf(position{file, 1 + strings.Count(text[:max(first, 0)], "\n")},
			"the file is not UTF-8, so it is read as Latin-1 (Windows-1252); if that is wrong, save it as UTF-8")
	}
	return text
}
