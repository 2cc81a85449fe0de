package shm_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/zcomrt/zcom/shm"
)

// A segment appears whole, and is then for any process of the same user to open.
func ExampleSegment() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "example") // A folder in /dev/shm would keep it off the disk.
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	path := filepath.Join(dir, "counter")
	check(shm.Create(path, 4096, shm.Private, func(mem []byte) error {
		shm.Word(mem).Store(41)
		return nil
	}))

	segment, err := shm.Open(path, true)
	check(err)
	defer func() { check(segment.Close()) }()
	fmt.Println(shm.Word(segment.Bytes()).Add(1))
	// Output: 42
}
