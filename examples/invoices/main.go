// Invoices turns orders into invoices exactly once, whenever the power fails. It needs
// a system that was started with "zmon start --data DIR".
//
//	invoices order tea milk    returns once both orders are on disk
//	invoices bill              bills the orders that wait
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/zcomrt/zcom"
)

func main() {
	ctx := context.Background()
	sys, err := zcom.Attach("") // No Create: it is zmon that brings the system back.
	check(err)
	defer func() { check(sys.Close()) }()
	orders, err := sys.Open("ORDERS", zcom.Durable(), zcom.Shared())
	check(err)
	if len(os.Args) > 1 && os.Args[1] == "order" {
		for _, item := range os.Args[2:] {
			check(orders.Send(ctx, orders.Addr(), []byte(item))) // It is on disk now.
		}
		return
	}

	invoices, err := sys.Open("INVOICES", zcom.Durable(), zcom.Shared())
	check(err)
	receiver, err := orders.Receiver()
	check(err)
	for tx := orders.Begin(); ; {
		m, err := receiver.TryNext()
		if errors.Is(err, zcom.ErrEmpty) {
			return
		}
		check(err)
		invoice := "invoice for " + string(m.Data)
		check(tx.Ack(receiver))
		check(tx.Put(invoices.Addr(), []byte(invoice)))
		check(tx.Commit(ctx)) // A cut leaves either the order or the invoice.
		fmt.Println(invoice)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
