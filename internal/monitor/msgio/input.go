package msgio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/format"
)

// StandardStream is the file name that stands for standard input or output.
const StandardStream = "-"

// A messageSource calls take for each message in turn, and ends at the first error. The error says where in
// the input it happened.
type messageSource func(ctx context.Context, take func(format.Message) error) error

// An Input is a stream of messages in one format, read from each of Files in turn or, with no files, from
// Stdin.
type Input struct {
	Format format.Format
	Files  []string
	Stdin  io.Reader
	Remark func(string) // If set, it gets warnings about the input.
}

// messages returns the input as a messageSource. It checks first that every file is readable, so that nothing
// is sent if the last name is mistyped.
func (in Input) messages(sys *zcom.System) (messageSource, error) {
	names := in.Files
	if len(names) == 0 {
		names = []string{StandardStream}
	}
	for _, name := range names {
		if err := checkReadable(name); err != nil {
			return nil, err
		}
	}
	maxSize, err := maxMessage(sys)
	return func(ctx context.Context, take func(format.Message) error) error {
		for _, name := range names {
			err := withFile(name, in.Stdin, func(file io.Reader) error {
				return decodeAll(in.decoder(name, interruptible(ctx, file), maxSize), take)
			})
			if err != nil {
				return err
			}
		}
		return nil
	}, err
}

func (in Input) decoder(name string, file io.Reader, maxSize int) *format.Decoder {
	d := in.Format.NewDecoder(file, maxSize)
	prefix := "warning: "
	if name != StandardStream {
		prefix += name + ": "
	}
	if in.Remark != nil {
		d.Warn = func(warning string) { in.Remark(prefix + d.Place() + ": " + warning) }
	}
	return d
}

// One returns the input's only message. It fails if there are none or several.
func (in Input) One(ctx context.Context, sys *zcom.System) (one format.Message, err error) {
	messages, err := in.messages(sys)
	if err != nil {
		return one, err
	}
	found := false
	err = messages(ctx, func(m format.Message) error {
		if found {
			return errors.New("a call takes one message, and this is a second; with --format raw the whole file is one")
		}
		one.Header, one.Data, found = m.Header, append([]byte{}, m.Data...), true
		return nil
	})
	if err == nil && !found {
		err = errors.New("the input has no message; give one, or use --format raw to send an empty one")
	}
	return one, err
}

func checkReadable(name string) error {
	if name == StandardStream {
		return nil
	}
	info, err := os.Stat(name)
	if err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder; give a file", name)
	}
	if err := unix.Access(name, unix.R_OK); err != nil {
		return fmt.Errorf("cannot read %s: %w", name, err)
	}
	return nil
}

// withFile calls use with the named file, or with stdin for StandardStream. It adds the file's name to any
// error.
func withFile(name string, stdin io.Reader, use func(io.Reader) error) error {
	if name == StandardStream {
		return use(stdin)
	}
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // It was only read.
	if err := use(file); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func decodeAll(d *format.Decoder, take func(format.Message) error) error {
	for {
		m, err := d.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = take(m)
		}
		if err = monitor.WordInterrupt(err); err != nil && d.Place() != "" {
			return fmt.Errorf("%s: %w", d.Place(), err)
		} else if err != nil {
			return err
		}
	}
}

// interruptible returns in as a reader that fails when ctx ends, even in mid-read.
func interruptible(ctx context.Context, in io.Reader) io.Reader {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
		stop()
	}()
	return r
}

func maxMessage(sys *zcom.System) (maxSize int, err error) {
	err = monitor.WithCore(sys, ldm.Observe, func(core *ldm.Attachment) error {
		maxSize = int(core.Tables().Settings().MaxMessage)
		return nil
	})
	return maxSize, err
}
