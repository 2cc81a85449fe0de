package faultfs

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
)

// sector is the number of bytes that a disk writes whole or not at all.
const sector = 512

// Cut returns what a power cut at this moment might leave. The same seed makes the same choices.
// Each unsynced write is dropped, kept or torn by sectors, and a file may get its new size without
// its new data. Each unsynced change to a folder is kept or lost, whatever befalls the others.
//
// Like the other copies below, the result has no watcher, faults or limit, and fs is unchanged.
func (fs *FS) Cut(seed uint64) *FS {
	random := rand.New(rand.NewPCG(seed, 0x9e3779b97f4a7c15))
	return fs.cut(func() bool { return random.IntN(2) == 0 })
}

// OnlySynced returns what a power cut leaves if nothing unsynced survives.
func (fs *FS) OnlySynced() *FS { return fs.cut(func() bool { return false }) }

// Everything returns what a power cut leaves if all survives but the data of failed syncs.
func (fs *FS) Everything() *FS { return fs.cut(func() bool { return true }) }

// Clone returns what killing the process leaves: all can be read, but what was unsynced still is.
func (fs *FS) Clone() *FS {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return withTop(fs.top.clone(map[*node]*node{}))
}

func (fs *FS) cut(keep func() bool) *FS {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return withTop(fs.top.cut(keep))
}

func (n *node) cut(keep func() bool) *node {
	if n.names == nil {
		data := bytes.Clone(n.syncedData)
		for _, w := range n.writes {
			data = w.cut(data, keep)
		}
		return &node{data: data, syncedData: bytes.Clone(data)}
	}
	names := maps.Clone(n.syncedNames)
	for _, edit := range n.edits {
		if keep() {
			applyEdit(names, edit)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) { // Sorted, so that a seed repeats.
		names[name] = names[name].cut(keep)
	}
	return &node{names: names, syncedNames: maps.Clone(names)}
}

// cut applies all, some or none of a write to data.
func (w write) cut(data []byte, keep func() bool) []byte {
	if keep() {
		return w.apply(data)
	}
	if w.truncate {
		return data
	}
	if torn := keep(); torn {
		for at := w.offset; at < w.end(); {
			end := min(at-at%sector+sector, w.end())
			if keep() {
				data = write{offset: at, data: w.data[at-w.offset : end-w.offset]}.apply(data)
			}
			at = end
		}
	}
	if w.end() > int64(len(data)) && keep() {
		data = resize(data, w.end())
	}
	return data
}

// clone copies a node and all that it refers to. A node that has several names is copied once.
func (n *node) clone(copies map[*node]*node) *node {
	if n == nil || copies[n] != nil {
		return copies[n]
	}
	cloneNames := func(names map[string]*node) map[string]*node {
		names = maps.Clone(names)
		for name, child := range names {
			names[name] = child.clone(copies)
		}
		return names
	}
	c := &node{data: bytes.Clone(n.data), syncedData: bytes.Clone(n.syncedData), writes: slices.Clone(n.writes)}
	copies[n] = c
	c.names, c.syncedNames = cloneNames(n.names), cloneNames(n.syncedNames)
	for _, edit := range n.edits {
		c.edits = append(c.edits, cloneNames(edit))
	}
	return c
}
