// Package saved reads and writes the file that "zmon stop --save" makes. It knows nothing
// of a segment's layout, so a save outlasts any change to that.
//
//	0          8         12                                  n         n+32
//	+----------+---------+-------+---------+-----+-----------+---------+
//	| ZCOMSAVE | version | State | Message | ... | Message   | SHA-256 |
//	+----------+---------+-------+---------+-----+-----------+---------+
//
// The version is little-endian, and the checksum covers all that precedes it. Later versions
// keep both, so that any reader can name their number. Between them is one encoding/gob stream.
package saved

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"iter"
	"reflect"
)

// Magic is how a save starts.
const Magic = "ZCOMSAVE"

const (
	version    = 2 // It only adds fields, so version 1 needs no migration. An earlier release would drop them unseen.
	headerSize = len(Magic) + 4
)

// Write writes a save to w. messages is to call put with each in turn.
func Write(w io.Writer, state *State, messages func(put func(*Message) error) error) error {
	sum := sha256.New()
	buffer := bufio.NewWriterSize(io.MultiWriter(w, sum), 256<<10)
	_, _ = buffer.Write(binary.LittleEndian.AppendUint32([]byte(Magic), version)) // Flush reports any error.
	stream := gob.NewEncoder(buffer)
	if err := stream.Encode(state); err != nil {
		return err
	}
	if err := messages(func(m *Message) error { return stream.Encode(m) }); err != nil {
		return err
	}
	if err := buffer.Flush(); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

// A File is a save whose checksum is right.
type File struct {
	State
	ID     uint64 // Tells it from other saves.
	stream []byte
	others iter.Seq2[*Message, error] // In place of stream.
}

// Assemble returns a File whose contents have come from somewhere else. messages may be gone through more than once.
func Assemble(state *State, messages iter.Seq2[*Message, error]) *File {
	return &File{State: *state, ID: state.Lineage, others: messages}
}

// Parse checks a whole save. The File refers to data.
func Parse(data []byte) (*File, error) {
	end := len(data) - sha256.Size
	switch {
	case !bytes.HasPrefix(data, []byte(Magic)):
		return nil, errors.New("it does not start with " + Magic + ", so it is damaged or is not a save")
	case end < headerSize || sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]):
		return nil, errors.New("its checksum is wrong, so it is truncated or altered; use another copy")
	}
	if its := binary.LittleEndian.Uint32(data[len(Magic):]); its < 1 || its > version {
		return nil, fmt.Errorf("it has format version %d, and this program reads up to version %d; use a later release", its, version)
	}
	f := &File{ID: binary.LittleEndian.Uint64(data[end:]), stream: data[headerSize:end]}
	if err := gob.NewDecoder(bytes.NewReader(f.stream)).Decode(&f.State); err != nil {
		return nil, fmt.Errorf("its state cannot be read: %w", err)
	}
	return f, nil
}

// Messages yields the messages in turn, and stops after an error.
func (f *File) Messages() iter.Seq2[*Message, error] {
	if f.others != nil {
		return f.others
	}
	return func(yield func(*Message, error) bool) {
		stream := gob.NewDecoder(bytes.NewReader(f.stream))
		err := stream.DecodeValue(reflect.Value{}) // That skips the State.
		for err == nil {
			m := new(Message)
			if err = stream.Decode(m); err == nil && !yield(m, nil) {
				return
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(nil, fmt.Errorf("a message cannot be read: %w", err))
		}
	}
}
