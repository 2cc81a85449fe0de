// Orders turns each order into three messages, exactly once, however often it is killed.
//
//	zmon start --detach
//	for q in ORDERS PICKING BILLING SURVEY; do zmon open $q; done
//	go run ./examples/orders &
//	seq 3 | zmon send ORDERS
//	zmon read PICKING --count 3
//	zmon read SURVEY --count 3
//
// The three names could as well be LTERMs, whose output goes to partners over TCP.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/zcomrt/zcom"
)

func main() {
	delay := flag.Duration("survey", 5*time.Second, "how long after an order its customer is asked about it")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sys, err := zcom.Attach("")
	check(err)
	if err := work(ctx, sys, *delay); !errors.Is(err, context.Canceled) {
		check(err)
	}
	check(sys.Close())
}

func work(ctx context.Context, sys *zcom.System, delay time.Duration) error {
	find := func(name string) zcom.Addr {
		addr, err := sys.Lookup(ctx, name)
		check(err)
		return addr
	}
	picking, billing, survey := find("PICKING"), find("BILLING"), find("SURVEY")
	me, err := sys.Open("ORDERS")
	check(err)
	orders, err := me.Receiver()
	check(err)
	fmt.Println("taking orders")

	tx := me.Begin()
	for {
		order, err := orders.Next(ctx)
		if err != nil {
			return err
		}
		check(tx.Put(picking, fmt.Appendf(nil, "pick %s", order.Data)))
		check(tx.Put(billing, fmt.Appendf(nil, "bill %s", order.Data)))
		check(tx.PutAfter(delay, survey, fmt.Appendf(nil, "ask about %s", order.Data)))
		check(tx.Ack(orders))

		// Either the order is gone and all three are queued, or none is and the next
		// worker gets the order. So there is nothing to undo, and no repeat to look for.
		if err := tx.Commit(ctx); err != nil {
			return err
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
