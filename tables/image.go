package tables

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"path/filepath"
)

// An image is a block and a trailer. The checksum covers all that precedes it.
// Later versions keep this trailer, so that any reader can name their number.
//
//	0            n          n+8       n+12      n+44
//	+------------+----------+---------+---------+
//	| block      | ZCOMTMEM | version | SHA-256 |
//	+------------+----------+---------+---------+
const (
	imageMagic   = "ZCOMTMEM"
	imageVersion = 1
	trailerSize  = len(imageMagic) + 4 + sha256.Size

	// With every table at its largest, a block is below 400 MiB.
	maxImageSize = 512 << 20
)

// ReadImage reads an image from r, and refuses one that is truncated or altered.
// The path is where r was opened; it goes into HNAME2 and into errors.
func ReadImage(r io.Reader, path string) (*Block, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxImageSize))
	if err != nil {
		return nil, fmt.Errorf("read image %q: %w", path, err)
	}
	b, err := decodeImage(data)
	if err != nil {
		return nil, fmt.Errorf("image %q: %w; make it again from its answer file with ttgen", path, err)
	}
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	SetText(b.header.HNAME2[:], path)
	return b, nil
}

func decodeImage(data []byte) (*Block, error) {
	if !bytes.HasPrefix(data, []byte(LabelImage)) {
		return nil, errors.New("it does not start with " + LabelImage + ", so it is damaged or is not an image")
	}
	size := len(data) - trailerSize
	if size < 0 || !bytes.HasPrefix(data[size:], []byte(imageMagic)) {
		return nil, errors.New("it does not end with a checksum, so it is truncated or altered")
	}
	covered := len(data) - sha256.Size
	if sha256.Sum256(data[:covered]) != [sha256.Size]byte(data[covered:]) {
		return nil, errors.New("its checksum is wrong, so it is damaged or altered")
	}
	if version := binary.LittleEndian.Uint32(data[size+len(imageMagic):]); version != imageVersion {
		return nil, fmt.Errorf("it has format version %d and this program reads version %d", version, imageVersion)
	}

	mem := alignedBytes(size)
	copy(mem, data)
	// The version vouches for the tables. HZREVC also covers the run-time
	// areas, which an image lacks, so the loader's own revision applies.
	if size >= extentOf[Header](1).stride {
		recordAt[Header](mem, 0).HZREVC = Revision
	}
	b, err := View(mem)
	if err != nil {
		return nil, err
	}
	if len(b.mem) != size {
		return nil, fmt.Errorf("it holds %d bytes and its tables take %d", size, len(b.mem))
	}
	return b, nil
}

// WriteImage writes the block as an image.
func (b *Block) WriteImage(w io.Writer) error {
	if string(b.header.HLABEL[:]) != LabelImage {
		return errors.New("these are the tables of a running system, which make no image; compile its answer file")
	}
	trailer := binary.LittleEndian.AppendUint32([]byte(imageMagic), imageVersion)
	sum := sha256.New()
	sum.Write(b.mem)
	sum.Write(trailer)
	if _, err := w.Write(b.mem); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(trailer))
	return err
}
