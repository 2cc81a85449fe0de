package frame

// maxHeader is the most bytes in the header of a Joiner's piece.
const maxHeader = 12

// A Joiner decodes a stream in which each message comes as one or more pieces,
// each after a header of one fixed size.
type Joiner struct {
	HeaderSize int // At most 12.
	Limit      int // The most bytes in a message.
	// Parse vets a header. It says how many bytes follow, and whether they end the message.
	Parse func(header []byte, first bool) (size int, last bool, err error)

	header  [maxHeader]byte
	filled  int    // Bytes in header.
	due     int    // Bytes of this piece that are still to come.
	last    bool   // This piece ends the message.
	begun   bool   // A header of this message has been parsed, though its piece may be empty.
	message []byte // It grows only as bytes come, whatever the headers claim.
}

// Partial is as for a Codec.
func (j *Joiner) Partial() bool { return j.filled > 0 || j.due > 0 || len(j.message) > 0 }

// Decode is as for a Codec.
func (j *Joiner) Decode(stream []byte, emit func(Frame) error) error {
	for len(stream) > 0 {
		if j.due == 0 {
			n := copy(j.header[j.filled:j.HeaderSize], stream)
			if j.filled, stream = j.filled+n, stream[n:]; j.filled < j.HeaderSize {
				return nil
			}
			if err := j.beginPiece(); err != nil {
				return err
			}
		}
		n := min(j.due, len(stream))
		data := stream[:n]
		j.due, stream = j.due-n, stream[n:]
		ended := j.due == 0 && j.last
		if len(j.message) > 0 || !ended {
			j.message = append(j.message, data...)
			data = j.message
		}
		var err error
		if ended {
			j.message, j.begun = nil, false
			err = emit(Frame{Data: data})
		} else if !j.Partial() { // An empty piece, with no data before it.
			err = emit(Frame{KeepAlive: true})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *Joiner) beginPiece() error {
	j.filled = 0
	size, last, err := j.Parse(j.header[:j.HeaderSize], !j.begun)
	if err != nil {
		return err
	}
	if len(j.message)+size > j.Limit {
		return ErrTooLong
	}
	j.due, j.last, j.begun = size, last, true
	return nil
}
