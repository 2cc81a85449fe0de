package bare

import (
	"bytes"
	"testing"
)

func TestEveryReaderGetsEveryMessageOverManyLaps(t *testing.T) {
	memory := new([Size]byte)
	writer, readers := New(memory, 2, 0), []*Ring{New(memory, 2, 0), New(memory, 2, 1)}
	for i, sent := 0, 0; sent < 3*ringBytes; i++ {
		want := bytes.Repeat([]byte{byte(i)}, i*37%5000)
		writer.Send(want)
		for n, reader := range readers {
			if got := reader.Next(); !bytes.Equal(got, want) {
				t.Fatalf("reader %d got %d bytes for message %d, which differ from the %d sent", n, len(got), i, len(want))
			}
		}
		sent += len(want)
	}
}
