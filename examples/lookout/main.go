// Lookout watches a server's queue, and throws its stale requests away as soon as the server has gone.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/zcomrt/zcom"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: lookout QUEUE")
	}
	ctx := context.Background()
	sys, err := zcom.Attach("")
	check(err)
	server, err := sys.Lookup(ctx, os.Args[1])
	check(err)
	me, err := sys.Open("")
	check(err)
	check(me.Watch(server))
	fmt.Println("watching", os.Args[1])
	for gone := false; !gone; {
		m, err := me.Read(ctx)
		check(err)
		event, ok := m.QueueEvent()
		gone = ok && !event.HasReader
	}
	n, err := sys.Purge(server) // Its callers get an error at once.
	check(err)
	fmt.Println("the server has gone; requests dropped:", n)
	check(sys.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
