package disk

import (
	"io"
	"path"
)

// FS is one tree of folders. Names are relative to its top and separated by slashes; the top
// itself is ".". Errors match those of io/fs, such as fs.ErrExist and fs.ErrNotExist.
//
// A power cut may undo a Create, Mkdir, Remove or Rename until its folder has been synced.
type FS interface {
	// Create makes a file with mode 0600, for reading and writing. It fails if the name is taken.
	Create(name string) (File, error)
	// Open opens a file for reading only.
	Open(name string) (File, error)
	// OpenWrite opens a file that exists, for reading and writing.
	OpenWrite(name string) (File, error)
	// Mkdir makes one folder with mode 0700. It fails if the name is taken.
	Mkdir(name string) error
	// List returns the sorted names of the files and folders in a folder.
	List(folder string) ([]string, error)
	// Remove removes a file or an empty folder.
	Remove(name string) error
	// Rename changes a name within one folder, and replaces any file that has the new name.
	Rename(from, to string) error
	// SyncFolder makes the names in a folder durable, but not the contents of its files.
	SyncFolder(folder string) error
	// Free returns how many more bytes the disk can take.
	Free() (int64, error)
	// Path returns the full path of a name, for use in errors.
	Path(name string) string
}

// File is an open file. It is safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Size() (int64, error)
	// Sync makes the contents and the size durable, as fdatasync does.
	Sync() error
}

// Sub returns the tree under one folder of fs. It does not make that folder.
func Sub(fs FS, folder string) FS { return sub{fs, folder} }

type sub struct {
	fs     FS
	folder string
}

func (s sub) in(name string) string { return path.Join(s.folder, name) }

func (s sub) Create(name string) (File, error)     { return s.fs.Create(s.in(name)) }
func (s sub) Open(name string) (File, error)       { return s.fs.Open(s.in(name)) }
func (s sub) OpenWrite(name string) (File, error)  { return s.fs.OpenWrite(s.in(name)) }
func (s sub) Mkdir(name string) error              { return s.fs.Mkdir(s.in(name)) }
func (s sub) List(folder string) ([]string, error) { return s.fs.List(s.in(folder)) }
func (s sub) Remove(name string) error             { return s.fs.Remove(s.in(name)) }
func (s sub) Rename(from, to string) error         { return s.fs.Rename(s.in(from), s.in(to)) }
func (s sub) SyncFolder(folder string) error       { return s.fs.SyncFolder(s.in(folder)) }
func (s sub) Free() (int64, error)                 { return s.fs.Free() }
func (s sub) Path(name string) string              { return s.fs.Path(s.in(name)) }
