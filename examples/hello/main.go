// Hello sends a message to a named queue and reads it back.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/zcomrt/zcom"
)

func main() {
	ctx := context.Background()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	inbox, err := sys.Open("HELLO")
	check(err)

	// Any process could do this part.
	to, err := sys.Lookup(ctx, "HELLO")
	check(err)
	check(inbox.Send(ctx, to, []byte("hello, world")))

	m, err := inbox.Read(ctx)
	check(err)
	fmt.Println(string(m.Data))
	check(sys.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
