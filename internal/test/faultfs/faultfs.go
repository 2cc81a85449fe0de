// Package faultfs is a disk.FS in memory, for tests of power cuts, full disks and I/O errors.
//
// It keeps two states: what a program sees, and what is durable. Between the two is a list of
// the changes that have not been synced. Cut applies some of them, as a power cut might.
package faultfs

import (
	"maps"
	"math"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/zcomrt/zcom/internal/disk"
)

// FS is a tree of folders in memory. It is safe for concurrent use.
type FS struct {
	mu       sync.Mutex
	top      *node
	capacity int64
	watcher  func(Event)
	counts   map[Op]int
	faults   map[fault]error
}

var _ disk.FS = (*FS)(nil)

// node is a file or a folder.
type node struct {
	data, syncedData []byte
	writes           []write // Those not yet synced.

	names, syncedNames map[string]*node   // Nil for a file.
	edits              []map[string]*node // Those not yet synced. Each is atomic; a nil node removes a name.
}

func newFolder() *node { return &node{names: map[string]*node{}, syncedNames: map[string]*node{}} }

// New returns an empty FS with no limit to its capacity.
func New() *FS { return withTop(newFolder()) }

func withTop(top *node) *FS {
	return &FS{top: top, capacity: math.MaxInt64, counts: map[Op]int{}, faults: map[fault]error{}}
}

// Path returns name as if the FS were mounted at /faultfs.
func (fs *FS) Path(name string) string { return path.Join("/faultfs", name) }

// find returns the node with a name, or nil.
func (fs *FS) find(name string) *node {
	n := fs.top
	for part := range strings.SplitSeq(path.Clean(name), "/") {
		if part != "." && n != nil {
			n = n.names[part]
		}
	}
	return n
}

func (fs *FS) findFolder(name string) (*node, error) {
	switch n := fs.find(name); {
	case n == nil:
		return nil, syscall.ENOENT
	case n.names == nil:
		return nil, syscall.ENOTDIR
	default:
		return n, nil
	}
}

func (n *node) edit(edit map[string]*node) {
	applyEdit(n.names, edit)
	n.edits = append(n.edits, edit)
}

func applyEdit(names, edit map[string]*node) {
	for name, n := range edit {
		if names[name] = n; n == nil {
			delete(names, name)
		}
	}
}

func (fs *FS) add(name string, n *node) error {
	return fs.do(Create, name, func() error {
		parent, err := fs.findFolder(path.Dir(name))
		if err != nil {
			return err
		}
		if fs.find(name) != nil {
			return syscall.EEXIST
		}
		parent.edit(map[string]*node{path.Base(name): n})
		return nil
	}, nil)
}

// Create makes a file.
func (fs *FS) Create(name string) (disk.File, error) {
	n := &node{}
	if err := fs.add(name, n); err != nil {
		return nil, err
	}
	return &file{fs: fs, node: n, name: name, writable: true}, nil
}

// Mkdir makes a folder.
func (fs *FS) Mkdir(name string) error { return fs.add(name, newFolder()) }

// Open opens a file for reading.
func (fs *FS) Open(name string) (disk.File, error) { return fs.open(name, false) }

// OpenWrite opens a file for reading and writing.
func (fs *FS) OpenWrite(name string) (disk.File, error) { return fs.open(name, true) }

func (fs *FS) open(name string, writable bool) (disk.File, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	switch n := fs.find(name); {
	case n == nil:
		return nil, fs.wrap("open", name, syscall.ENOENT)
	case n.names != nil:
		return nil, fs.wrap("open", name, syscall.EISDIR)
	default:
		return &file{fs: fs, node: n, name: name, writable: writable}, nil
	}
}

// List returns the sorted names in a folder.
func (fs *FS) List(folder string) ([]string, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n, err := fs.findFolder(folder)
	if err != nil {
		return nil, fs.wrap("list", folder, err)
	}
	return slices.Sorted(maps.Keys(n.names)), nil
}

// Remove removes a file or an empty folder. A file that is open can still be used.
func (fs *FS) Remove(name string) error {
	return fs.do(Remove, name, func() error {
		if n := fs.find(name); n == nil {
			return syscall.ENOENT
		} else if len(n.names) > 0 {
			return syscall.ENOTEMPTY
		}
		fs.find(path.Dir(name)).edit(map[string]*node{path.Base(name): nil})
		return nil
	}, nil)
}

// Rename changes a name within one folder. Its Event has the new name.
func (fs *FS) Rename(from, to string) error {
	return fs.do(Rename, to, func() error {
		n := fs.find(from)
		if n == nil {
			return syscall.ENOENT
		}
		if path.Dir(from) != path.Dir(to) {
			return syscall.EXDEV
		}
		edit := map[string]*node{path.Base(from): nil}
		edit[path.Base(to)] = n
		fs.find(path.Dir(from)).edit(edit)
		return nil
	}, nil)
}

// SyncFolder makes the names in a folder durable.
func (fs *FS) SyncFolder(folder string) error {
	return fs.do(SyncFolder, folder, func() error {
		n, err := fs.findFolder(folder)
		if err == nil {
			n.syncedNames, n.edits = maps.Clone(n.names), nil
		}
		return err
	}, nil)
}

// Free returns the capacity less the sizes of all files.
func (fs *FS) Free() (int64, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.free(), nil
}

func (fs *FS) free() int64 { return max(0, fs.capacity-fs.top.used()) }

func (n *node) used() int64 {
	size := int64(len(n.data))
	for _, child := range n.names {
		size += child.used()
	}
	return size
}

func (fs *FS) wrap(op Op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &os.PathError{Op: string(op), Path: fs.Path(name), Err: err}
}
