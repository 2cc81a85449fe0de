// Deadlines sends a trace ID beside a request, lets a worker see that its caller has
// given up, and has a quote expire unread.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/zcomrt/zcom"
)

func main() {
	ctx := context.Background()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	client, err := sys.Open("")
	check(err)
	worker, err := sys.Open("")
	check(err)

	// Nobody reads the quote in time, so its sender is told.
	check(client.Send(ctx, worker.Addr(), []byte("quote"), zcom.TTL(10*time.Millisecond), zcom.Respond(zcom.OnFailure)))
	response, err := client.Read(ctx)
	check(err)
	fmt.Println("the quote:", zcom.StatusText(response.Status))

	brief, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
	defer cancel()
	_, err = client.Call(brief, worker.Addr(), []byte("report"), zcom.Header("trace", "4bf92f"), zcom.Timestamp())
	fmt.Println("the call:", err)

	m, err := worker.Read(ctx)
	check(err)
	if deadline, has := m.Deadline(); has && time.Now().After(deadline) {
		fmt.Printf("skipping %s of trace %s: its caller gave up after %.1f s\n", m.Data, m.Header("trace"), deadline.Sub(m.Time()).Seconds())
	}
	check(sys.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
