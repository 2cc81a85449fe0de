package errs

// A Want is what a waiting sender lacks. Status shows it.
type Want uint8

// The wants. Those up to WantFlow concern one address.
const (
	WantLimit    Want = iota + 1 // Room under a queue's limit,
	WantShare                    // or under its Pool-Share.
	WantReading                  // A receiver to catch up with a terminal's input.
	WantTransmit                 // Room in a terminal's output.
	WantFlow                     // The traffic for other nodes to fall.
	WantPool
	WantPieces // A block that the pool has the bytes for, but not in one piece.
	WantLanes
	WantLoans
	WantDelay // Room among the delayed messages.
	WantDisk  // The data folder to be written.
	WantDSC   // Reconfiguration to be allowed.
)

// A Shortage is an error of kind Full that waiting can end. Make each one once, since
// TrySend may meet it often.
type Shortage struct {
	Want Want // 0 if the wait is not worth showing.
	Err  *Error
	// Which tells apart the things of one Want, if there are several. Each has its own line of waiting senders.
	Which uint32
}

func (s *Shortage) Error() string { return s.Err.Error() }

// Unwrap returns the error of kind Full.
func (s *Shortage) Unwrap() error { return s.Err }
