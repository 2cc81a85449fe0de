// Waiter holds programs that wait in Read or, given a queue, fill it and wait in Send:
//
//	waiter SYSTEM PROGRAMS [QUEUE]
//
// It is a program apart because the harness links the NATS server, which wakes
// every second and doubles a process's resident memory. With no programs it does
// not attach.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/zcomrt/zcom"
)

func main() {
	exitOn(run(os.Args[1:]))
}

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) (err error) {
	if len(args) != 2 && len(args) != 3 {
		return errors.New("usage: waiter SYSTEM PROGRAMS [QUEUE]")
	}
	programs, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	if programs == 0 {
		return answerSteps(nil)
	}
	system, err := zcom.Attach(args[0])
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, system.Close()) }()
	var senders []func()
	for range programs {
		p, err := system.Open("")
		if err != nil {
			return err
		}
		if len(args) == 3 {
			senders = append(senders, func() { exitOn(fill(system, p, args[2])) })
		} else {
			go func() { _, _ = p.Read(context.Background()) }() // Nobody sends to it: Close ends the wait.
		}
	}
	return answerSteps(senders)
}

// fill sends to a queue until the system is closed. Any other end is an error,
// for a sender that had given up would pass for one that waits at no cost.
func fill(system *zcom.System, p *zcom.Program, queue string) error {
	var sender *zcom.Sender
	to, err := system.Lookup(context.Background(), queue)
	if err == nil {
		sender, err = p.Sender(to)
	}
	for message := make([]byte, 64); err == nil; {
		err = sender.Send(context.Background(), message)
	}
	if errors.Is(err, zcom.ErrClosed) {
		return nil
	}
	return err
}

// answerSteps gives an empty result for each of the harness's steps, until it is dismissed.
// It starts the senders at "connect", by when their queue is open.
func answerSteps(senders []func()) error {
	steps := bufio.NewScanner(os.Stdin)
	for more := true; more; more = steps.Scan() {
		if steps.Text() == "connect" {
			for _, send := range senders {
				go send()
			}
		}
		fmt.Println("{}")
	}
	return steps.Err()
}
