package faultfs

import (
	"bytes"
	"io"
	"os"
	"syscall"
)

// write is a change to a file: data written at offset, or else a truncation to offset.
type write struct {
	offset   int64
	data     []byte
	truncate bool
}

func (w write) end() int64 { return w.offset + int64(len(w.data)) }

func (w write) apply(data []byte) []byte {
	if w.truncate || w.end() > int64(len(data)) {
		data = resize(data, w.end())
	}
	copy(data[w.offset:], w.data)
	return data
}

func resize(data []byte, size int64) []byte {
	if size <= int64(len(data)) {
		return data[:size]
	}
	return append(data, make([]byte, size-int64(len(data)))...)
}

type file struct {
	fs       *FS
	node     *node
	name     string
	writable bool
	closed   bool
}

func (f *file) check(writing bool, offset int64) error {
	switch {
	case f.closed:
		return os.ErrClosed
	case writing && !f.writable:
		return syscall.EBADF
	case offset < 0:
		return syscall.EINVAL
	}
	return nil
}

func (f *file) change(w write) {
	f.node.data = w.apply(f.node.data)
	f.node.writes = append(f.node.writes, w)
}

func (f *file) ReadAt(b []byte, offset int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if err := f.check(false, offset); err != nil {
		return 0, f.fs.wrap("read", f.name, err)
	}
	n := copy(b, f.node.data[min(offset, int64(len(f.node.data))):])
	if n < len(b) {
		return n, io.EOF
	}
	return n, nil
}

// WriteAt writes as much as fits, as a real disk does.
func (f *file) WriteAt(b []byte, offset int64) (n int, err error) {
	err = f.fs.do(Write, f.name, func() error {
		if err := f.check(true, offset); err != nil {
			return err
		}
		growth := offset + int64(len(b)) - int64(len(f.node.data))
		excess := max(0, max(0, growth)-f.fs.free())
		if n = int(max(0, int64(len(b))-excess)); n > 0 {
			f.change(write{offset: offset, data: bytes.Clone(b[:n])})
		}
		if n < len(b) {
			return syscall.ENOSPC
		}
		return nil
	}, nil)
	return n, err
}

func (f *file) Truncate(size int64) error {
	return f.fs.do(Truncate, f.name, func() error {
		err := f.check(true, size)
		if err == nil {
			f.change(write{offset: size, truncate: true})
		}
		return err
	}, nil)
}

func (f *file) Sync() error {
	n := f.node
	return f.fs.do(Sync, f.name, func() error {
		if err := f.check(false, 0); err != nil {
			return err
		}
		for _, w := range n.writes {
			n.syncedData = w.apply(n.syncedData)
		}
		n.syncedData, n.writes = resize(n.syncedData, int64(len(n.data))), nil
		return nil
	}, func() { n.writes = nil })
}

func (f *file) Size() (int64, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	return int64(len(f.node.data)), f.fs.wrap("size", f.name, f.check(false, 0))
}

func (f *file) Close() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	err := f.check(false, 0)
	f.closed = true
	return f.fs.wrap("close", f.name, err)
}
