// Request passes requests and replies between two processes.
//
//	go run ./examples/request serve &
//	go run ./examples/request ask one two
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/zcomrt/zcom"
)

const service = "UPPER"

func main() {
	if len(os.Args) < 2 || os.Args[1] != "serve" && os.Args[1] != "ask" {
		log.Fatal("usage: request serve | request ask WORD...")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	if os.Args[1] == "serve" {
		serve(ctx, sys)
	} else {
		ask(ctx, sys, os.Args[2:])
	}
	check(sys.Close())
}

// serve answers until it is interrupted. Next consumes a request only when it is
// called again, so if the server is killed its successor answers the one in hand.
func serve(ctx context.Context, sys *zcom.System) {
	me, err := sys.Open(service)
	check(err)
	requests, err := me.Receiver()
	check(err)
	fmt.Println("serving", service)
	for ctx.Err() == nil {
		request, err := requests.Next(ctx)
		if errors.Is(err, context.Canceled) {
			return
		}
		check(err)
		check(me.Reply(ctx, request, bytes.ToUpper(request.Data)))
	}
	check(requests.Ack())
}

func ask(ctx context.Context, sys *zcom.System, words []string) {
	server, err := sys.Lookup(ctx, service)
	check(err)
	me, err := sys.Open("") // A caller needs no name.
	check(err)
	for _, word := range words {
		reply, err := me.Call(ctx, server, []byte(word))
		check(err)
		fmt.Println(string(reply.Data))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
