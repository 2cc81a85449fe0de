package capi

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"structs"
	"sync/atomic"
	"syscall"
	"time"
	"unicode"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/util/usertext"
)

// A Log writes zcomlog's records, a line each. It is safe for concurrent use.
type Log struct {
	Getenv func(name string) string
	name   atomic.Pointer[string]
}

// A LogArgument is one of zcomlog's pairs.
type LogArgument struct {
	_            structs.HostLayout
	Kind, Number uint32
	Text         *byte
}

// The kinds of LogArgument.
const (
	argumentChar = 1 + iota
	argumentByte
	argumentShort
	argumentUnsignedShort
	argumentInt
	argumentText
	argumentErrno
	argumentError
	argumentStatus
	argumentX25Status
)

// SetName is zcomlname.
func (l *Log) SetName(name *byte) error {
	text, err := textAt("name", name)
	if err == nil {
		l.name.Store(&text)
	}
	return err
}

// Post is zcomlog.
func (l *Log) Post(number uint32, message int32, args []LogArgument) error {
	program := filepath.Base(os.Args[0])
	if name := l.name.Load(); name != nil {
		program = *name
	}
	text := strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, fmt.Sprintf("%s[%d] %05d %s", program, os.Getpid(), int32(number), expand(l.format(program, message), args)))
	return l.write([]byte(time.Now().Format(time.RFC3339) + " " + text + "\n"))
}

// write falls back on standard error, which it leaves to the host to close.
func (l *Log) write(line []byte) (err error) {
	if path := l.Getenv("ZCOM_LOG"); path != "" {
		var f *os.File
		if f, err = open(path, unix.O_WRONLY|unix.O_APPEND|unix.O_CREAT); err == nil {
			_, err = f.Write(line)
			if err = errors.Join(err, f.Close()); err == nil {
				return nil
			}
		}
	}
	_, failure := unix.Write(unix.Stderr, line)
	return errors.Join(err, failure)
}

// format finds a message in the files of $ZCOM_MESSAGES, whose lines are PROGRAM NUMBER FORMAT.
func (l *Log) format(program string, message int32) string {
	if dir := l.Getenv("ZCOM_MESSAGES"); dir != "" {
		entry := regexp.MustCompile(fmt.Sprintf(`(?m)^%s[ \t]+%d[ \t]+(.*)$`, regexp.QuoteMeta(strings.ToValidUTF8(program, "?")), message))
		for _, language := range []string{l.Getenv("LANG"), "default"} {
			if found := entry.FindSubmatch(contents(filepath.Join(dir, language+".msg"))); found != nil {
				return string(found[1])
			}
		}
	}
	return "message " + strconv.Itoa(int(message))
}

// open is os.OpenFile without the runtime's poller. The log must work in a process that has
// too few descriptors to start the poller, and os.OpenFile would end that process.
func open(path string, flags int) (*os.File, error) {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o666)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(fd), path), nil
}

// contents returns as much of a file's text as can be read, which is nothing if the file is missing.
func contents(path string) []byte {
	f, err := open(path, unix.O_RDONLY)
	if err != nil {
		return nil
	}
	text, _ := io.ReadAll(f)
	_ = f.Close() // It was only read.
	return usertext.Decode(text)
}

var conversion = regexp.MustCompile(`%([-+ #0]*\d{0,3}(?:\.\d{1,3})?)[hl]*([diuxXocs%])`)

// expand is printf, but goes by each argument's kind, and adds those that the format leaves over.
func expand(format string, args []LogArgument) string {
	text := conversion.ReplaceAllStringFunc(format, func(found string) string {
		parts := conversion.FindStringSubmatch(found)
		if parts[2] == "%" {
			return "%"
		} else if len(args) == 0 {
			return found
		}
		next := args[0]
		args = args[1:]
		return next.show(parts[1], parts[2])
	})
	for _, left := range args {
		text += " " + left.show("", "s")
	}
	return text
}

func (a LogArgument) show(flags, verb string) string {
	number, text, isText := a.value()
	switch {
	case isText:
		return fmt.Sprintf("%"+flags+"s", text)
	case verb == "c", verb == "s" && a.Kind == argumentChar:
		return fmt.Sprintf("%"+flags+"c", uint8(number))
	case verb == "u":
		return fmt.Sprintf("%"+flags+"d", uint32(number))
	case strings.Contains("xXo", verb):
		return fmt.Sprintf("%"+flags+verb, uint32(number))
	}
	return fmt.Sprintf("%"+flags+"d", number)
}

func (a LogArgument) value() (number int32, text string, isText bool) {
	switch a.Kind {
	case argumentChar:
		return int32(int8(a.Number)), "", false
	case argumentByte:
		return int32(uint8(a.Number)), "", false
	case argumentShort:
		return int32(int16(a.Number)), "", false
	case argumentUnsignedShort:
		return int32(uint16(a.Number)), "", false
	case argumentText:
		text, err := textAt("", a.Text)
		if err != nil {
			text = "(null)"
		}
		return 0, text, true
	case argumentErrno:
		return 0, syscall.Errno(a.Number).Error(), true
	case argumentError:
		return 0, ErrorText(int32(a.Number)), true
	case argumentStatus:
		return 0, StatusText(0, int32(a.Number)), true
	case argumentX25Status:
		return 0, fmt.Sprint("X.25 status ", a.Number), true
	}
	return int32(a.Number), "", false
}
