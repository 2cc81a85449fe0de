// Payments keeps "reverse this unless the answer comes" in zcom alone. Each payment is either
// settled or reversed, once, wherever the program is killed.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/zcomrt/zcom"
)

func main() {
	ctx := context.Background()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	me, err := sys.Open("ANSWERS")
	check(err)
	ledger, err := sys.Open("LEDGER")
	check(err)

	// The bank answers only the first, so the second is reversed.
	tx := me.Begin()
	check(tx.PutAfter(time.Minute, ledger.Addr(), []byte("reverse 7"), zcom.Key("7")))
	check(tx.PutAfter(50*time.Millisecond, ledger.Addr(), []byte("reverse 8"), zcom.Key("8")))
	check(tx.Put(me.Addr(), []byte("7")))
	check(tx.Commit(ctx))

	answers, err := me.Receiver()
	check(err)
	answer, err := answers.Next(ctx)
	check(err)
	reversal, err := tx.Withdraw(ledger.Addr(), string(answer.Data))
	if !errors.Is(err, zcom.ErrNotFound) { // That would mean that the answer is too late.
		check(err)
		check(tx.Put(ledger.Addr(), fmt.Appendf(nil, "settle %s, in place of %q", answer.Data, reversal)))
	}
	check(tx.Ack(answers))
	check(tx.Commit(ctx)) // The reversal and the answer go, and the settlement comes, all in one step.

	for range 2 {
		m, err := ledger.Read(ctx)
		check(err)
		fmt.Println(string(m.Data))
	}
	check(sys.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
