package alloc_test

import (
	"fmt"
	"log"

	"github.com/zcomrt/zcom/alloc"
)

// A block passes from owner to owner, and only its present one can free it.
func ExamplePool() {
	const size, sender, reader = 1 << 20, 1, 2
	mem := make([]byte, size+alloc.TableSize(size)) // The pool, and then its tables.
	pool, err := alloc.Open(mem, size, 0, size, 1)
	if err != nil {
		log.Panic(err)
	}
	block, found := pool.Alloc(1000, sender, nil)
	fmt.Println(found, block.Size)
	fmt.Println(pool.Transfer(block.Offset, sender, reader))
	fmt.Println(pool.Free(block.Offset, sender), pool.Free(block.Offset, reader))
	// Output:
	// true 1024
	// true
	// false true
}
