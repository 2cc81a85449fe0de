package ring_test

import (
	"fmt"
	"log"

	"github.com/zcomrt/zcom/ring"
)

// The writer and the reader are usually two processes, which both map mem.
func ExampleWriter() {
	mem := make([]byte, 4096)
	reader := ring.At(0, 0) // A zeroed header, for the reader to look at.
	w := ring.NewWriter(mem, reader, 0, 0)
	w.HandOver(ring.HeaderSize, 1024)
	for _, text := range []string{"one", "two"} {
		copy(w.Body(len(text)), text) // These two are sure to fit. Otherwise ask Fits, and then Seek.
		w.Seal(ring.NewMark(0, 0), 0, len(text)).Publish(mem)
	}

	for r := new(ring.Record); ; reader = r.Next {
		if found, err := ring.Read(mem, reader, r); err != nil {
			log.Panic(err)
		} else if !found {
			break
		}
		fmt.Println(reader.Count(), string(r.Body))
	}
	// Output:
	// 0 one
	// 1 two
}
