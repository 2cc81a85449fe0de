// Topics publishes prices, which every watcher gets. A watcher's queue keeps them
// while it is not running.
//
//	go run ./examples/topics watch FIRST &
//	go run ./examples/topics watch SECOND &
//	# Once both say that they are watching:
//	go run ./examples/topics publish "tea 3" "rye 5"
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/zcomrt/zcom"
)

func main() {
	if len(os.Args) < 3 || os.Args[1] != "watch" && os.Args[1] != "publish" {
		log.Fatal("usage: topics watch NAME | topics publish TEXT...")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	prices, err := sys.Topic("PRICES") // Whoever comes first makes it.
	check(err)
	if os.Args[1] == "watch" {
		watch(ctx, sys, prices, os.Args[2])
	} else {
		me, err := sys.Open("")
		check(err)
		for _, text := range os.Args[2:] {
			check(me.Publish(ctx, prices, []byte(text)))
		}
	}
	check(sys.Close())
}

func watch(ctx context.Context, sys *zcom.System, prices zcom.Addr, name string) {
	me, err := sys.Open(name)
	check(err)
	check(me.Subscribe(prices)) // With zcom.Lossy(), it would never hold a publisher back.
	fmt.Println("watching as", name)
	for {
		m, err := me.Read(ctx)
		if errors.Is(err, context.Canceled) {
			return
		}
		check(err)
		fmt.Println(string(m.Data))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
