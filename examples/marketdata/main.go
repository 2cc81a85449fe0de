// Marketdata publishes prices on a topic for each instrument. A dashboard follows many by one pattern,
// starts with their last prices, and shows the newest however slow it is.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/zcomrt/zcom"
)

func main() {
	if len(os.Args) < 3 || os.Args[1] != "feed" && os.Args[1] != "show" {
		log.Fatal("usage: marketdata feed TOPIC=PRICE... | marketdata show PATTERN")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	me, err := sys.Open("")
	check(err)
	if os.Args[1] == "feed" {
		feed(ctx, sys, me, os.Args[2:])
	} else {
		show(ctx, me, os.Args[2])
	}
	check(sys.Close())
}

func feed(ctx context.Context, sys *zcom.System, me *zcom.Program, quotes []string) {
	topics := map[string]zcom.Addr{}
	for _, quote := range quotes {
		name, price, _ := strings.Cut(quote, "=")
		if _, known := topics[name]; !known {
			topic, err := sys.Topic(name)
			check(err)
			check(sys.SetRetain(topic, 1)) // For dashboards that start later.
			topics[name] = topic
		}
		check(me.Publish(ctx, topics[name], []byte(name+" "+price)))
	}
}

func show(ctx context.Context, me *zcom.Program, pattern string) {
	check(me.SubscribePattern(pattern, zcom.KeepLatest(1)))
	fmt.Println("showing", pattern)
	for {
		m, err := me.Read(ctx)
		if errors.Is(err, context.Canceled) {
			return
		}
		check(err)
		fmt.Printf("%s (%d missed)\n", m.Data, m.Missed())
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
