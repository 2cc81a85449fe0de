package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/zcomrt/zcom"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// A server and its client are usually two processes, each with its own Attach.
func Example() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()

	server, err := sys.Open("AUTH")
	check(err)
	go func() {
		for {
			m, err := server.Read(ctx)
			if err != nil || server.Reply(ctx, m, append(m.Data, " approved"...)) != nil {
				return
			}
		}
	}()

	me, err := sys.Open("")
	check(err)
	auth, err := sys.Lookup(ctx, "AUTH")
	check(err)
	reply, err := me.Call(ctx, auth, []byte("card 4000"))
	check(err)
	fmt.Println(string(reply.Data))
	// Output: card 4000 approved
}

// A loan is written where the reader will read it.
func ExampleSender_Loan() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	p, err := sys.Open("")
	check(err)

	sender, err := p.Sender(p.Addr())
	check(err)
	loan, err := sender.Loan(ctx, 4096)
	check(err)
	check(sender.Commit(copy(loan, "frame 1")))

	m, err := p.Read(ctx)
	check(err)
	fmt.Println(string(m.Data))
	// Output: frame 1
}

// A message that was not acknowledged goes to the next reader, whether the first
// one closed or was killed.
func ExampleReceiver_Next() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	jobs, err := sys.Open("JOBS")
	check(err)
	check(jobs.Send(ctx, jobs.Addr(), []byte("job 1")))

	for _, finishes := range []bool{false, true} {
		receiver, err := jobs.Receiver()
		check(err)
		m, err := receiver.Next(ctx)
		check(err)
		fmt.Printf("%s, redelivered: %v\n", m.Data, m.Redelivered)
		if finishes {
			check(receiver.Ack())
		}
		check(receiver.Close())
	}
	// Output:
	// job 1, redelivered: false
	// job 1, redelivered: true
}

// One Message serves for the whole loop, so the loop allocates nothing.
func ExampleProgram_ReadInto() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	p, err := sys.Open("")
	check(err)
	check(p.Send(ctx, p.Addr(), []byte("tea 250")))
	check(p.Send(ctx, p.Addr(), []byte("rye 99")))

	var m zcom.Message
	for range 2 {
		check(p.ReadInto(ctx, &m))
		fmt.Println(string(m.Data))
	}
	// Output:
	// tea 250
	// rye 99
}

// A kept message stays readable while the Receiver goes on to the next.
func ExampleReceiver_Keep() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	p, err := sys.Open("")
	check(err)
	check(p.Send(ctx, p.Addr(), []byte("frame 1")))
	check(p.Send(ctx, p.Addr(), []byte("frame 2")))

	receiver, err := p.Receiver()
	check(err)
	_, err = receiver.Next(ctx)
	check(err)
	first, err := receiver.Keep()
	check(err)
	defer first.Release()

	second, err := receiver.Next(ctx)
	check(err)
	fmt.Printf("%s, then %s\n", first.Data, second.Data)
	// Output: frame 1, then frame 2
}

func ExampleLimit() {
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	p, err := sys.Open("", zcom.Limit(2))
	check(err)

	for range 3 {
		err := p.TrySend(p.Addr(), []byte("order"))
		fmt.Println("full:", errors.Is(err, zcom.ErrFull))
	}
	// Output:
	// full: false
	// full: false
	// full: true
}

func ExampleSelect() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	orders, err := sys.Open("ORDERS")
	check(err)
	alarms, err := sys.Open("ALARMS")
	check(err)
	check(orders.Send(ctx, alarms.Addr(), []byte("out of paper")))

	ready, err := zcom.Select(ctx, orders, alarms)
	check(err)
	m, err := ready.TryRead()
	check(err)
	fmt.Printf("%s: %s\n", ready.Name(), m.Data)
	// Output: ALARMS: out of paper
}

// Each message of a topic goes to every subscriber.
func ExampleProgram_Subscribe() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	prices, err := sys.Topic("PRICES")
	check(err)
	till, err := sys.Open("")
	check(err)
	display, err := sys.Open("")
	check(err)
	check(till.Subscribe(prices))
	check(display.Subscribe(prices, zcom.Lossy())) // It never holds the publisher back.

	check(till.Publish(ctx, prices, []byte("tea 250")))
	for _, p := range []*zcom.Program{till, display} {
		m, err := p.Read(ctx)
		check(err)
		fmt.Println(string(m.Data))
	}
	// Output:
	// tea 250
	// tea 250
}

// Whenever the process is killed, either the order is still queued and nothing has
// been sent, or it is gone and both messages have.
func ExampleTx() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	clerk, err := sys.Open("CLERK")
	check(err)
	books, err := sys.Open("BOOKS")
	check(err)
	check(books.Send(ctx, clerk.Addr(), []byte("100")))

	orders, err := clerk.Receiver()
	check(err)
	order, err := orders.Next(ctx)
	check(err)
	tx := clerk.Begin()
	check(tx.Put(books.Addr(), fmt.Appendf(nil, "debit %s", order.Data)))
	check(tx.Put(books.Addr(), fmt.Appendf(nil, "credit %s", order.Data)))
	check(tx.Ack(orders))
	check(tx.Commit(ctx))

	for range 2 {
		m, err := books.Read(ctx)
		check(err)
		fmt.Println(string(m.Data))
	}
	// Output:
	// debit 100
	// credit 100
}

// The response comes when the message has been consumed.
func ExampleRespond() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	me, err := sys.Open("")
	check(err)
	printer, err := sys.Open("")
	check(err)

	check(me.Send(ctx, printer.Addr(), []byte("receipt"), zcom.Respond(zcom.Always), zcom.Tags(7, 0)))
	_, err = printer.Read(ctx)
	check(err)
	m, err := me.Read(ctx)
	check(err)
	fmt.Println(m.Type, m.Tags[0], m.Status)
	// Output: Response 7 0
}

// An observer sees a queue without being able to touch it.
func ExampleSystem_Stat() {
	ctx := context.Background()
	sys, err := zcom.Attach("example", zcom.Create())
	check(err)
	defer func() { check(sys.Close()) }()
	p, err := sys.Open("", zcom.Limit(10))
	check(err)
	check(p.Send(ctx, p.Addr(), []byte("waiting")))

	observer, err := zcom.Attach("example", zcom.ReadOnly())
	check(err)
	defer func() { check(observer.Close()) }()
	stat, err := observer.Stat(p.Addr())
	check(err)
	fmt.Println(stat.Queued, "of", stat.Limit)
	// Output: 1 of 10
}
