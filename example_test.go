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
