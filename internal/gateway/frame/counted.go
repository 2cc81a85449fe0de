package frame

// counted frames each message with its big-endian length, in width bytes.
type counted struct {
	width   int
	partial []byte // It grows only as bytes come, whatever the length claims.
}

func (c *counted) Partial() bool { return len(c.partial) > 0 }

// size returns how many bytes of the frame at the start of b are known to be due.
func (c *counted) size(b []byte) (int, error) {
	if len(b) < c.width {
		return c.width, nil
	}
	var n uint32
	for _, digit := range b[:c.width] {
		n = n<<8 | uint32(digit)
	}
	if n > Max {
		return 0, ErrTooLong
	}
	return c.width + int(n), nil
}

func (c *counted) Decode(stream []byte, emit func(Frame) error) error {
	for {
		begun := c.partial
		if len(begun) == 0 {
			begun = stream
		}
		size, err := c.size(begun)
		switch {
		case err != nil:
			return err
		case size <= len(begun):
			if len(c.partial) == 0 {
				stream = stream[size:]
			}
			c.partial = nil
			if err := emit(Frame{Data: begun[c.width:size]}); err != nil {
				return err
			}
		case len(stream) == 0:
			return nil
		default:
			n := min(size-len(c.partial), len(stream))
			c.partial, stream = append(c.partial, stream[:n]...), stream[n:]
		}
	}
}

func (c *counted) Encode(stream, message []byte) []byte {
	for shift := 8 * (c.width - 1); shift >= 0; shift -= 8 {
		stream = append(stream, byte(len(message)>>shift))
	}
	return append(stream, message...)
}
