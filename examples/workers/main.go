// Workers shares the jobs of one queue among several processes, and sets aside those that keep failing.
//
//	go run ./examples/workers work &
//	go run ./examples/workers work &
//	go run ./examples/workers submit
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/zcomrt/zcom"
)

const (
	queue = "SQUARES"
	jobs  = 100
)

func main() {
	if len(os.Args) != 2 || os.Args[1] != "work" && os.Args[1] != "submit" {
		log.Fatal("usage: workers work | workers submit")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	if os.Args[1] == "work" {
		work(ctx, sys)
	} else {
		submit(ctx, sys)
	}
	check(sys.Close())
}

// work squares numbers until it is interrupted. Each job goes to one worker, and
// to another only if that one dies before acknowledging it, or asks for a retry.
// After three such failures the job goes to a dead-letter queue.
func work(ctx context.Context, sys *zcom.System) {
	me, err := sys.Open(queue, zcom.Shared(), zcom.DeadLetter(queue+"-DEAD", 3))
	check(err)
	receiver, err := me.Receiver()
	check(err)
	fmt.Println("working on", queue)
	for ctx.Err() == nil {
		job, err := receiver.Next(ctx)
		if errors.Is(err, context.Canceled) {
			return
		}
		check(err)
		n, err := strconv.Atoi(string(job.Data))
		if err != nil {
			check(receiver.Retry(10 * time.Millisecond << job.Failures())) // Other jobs go on meanwhile.
			continue
		}
		if err := me.Reply(ctx, job, fmt.Appendf(nil, "%d %d", n, n*n)); err != nil {
			log.Printf("job %d: %v", n, err) // A submitter that has gone must not end the worker.
		}
		check(receiver.Ack())
	}
}

func submit(ctx context.Context, sys *zcom.System) {
	pool, err := sys.Lookup(ctx, queue)
	check(err)
	me, err := sys.Open("")
	check(err)
	for n := 1; n <= jobs; n++ {
		check(me.Send(ctx, pool, []byte(strconv.Itoa(n))))
	}

	// Answers come in any order, and a worker's death can repeat one.
	sum := 0
	for answered := map[int]bool{}; len(answered) < jobs; {
		answer, err := me.Read(ctx)
		check(err)
		var n, square int
		_, err = fmt.Sscan(string(answer.Data), &n, &square)
		check(err)
		if !answered[n] {
			answered[n] = true
			sum += square
		}
	}
	fmt.Printf("the first %d squares add up to %d\n", jobs, sum)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
