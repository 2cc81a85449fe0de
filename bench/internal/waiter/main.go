// Waiter holds programs that wait in Read, for the idle and memory cases:
//
//	waiter SYSTEM PROGRAMS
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
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) (err error) {
	if len(args) != 2 {
		return errors.New("usage: waiter SYSTEM PROGRAMS")
	}
	programs, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	if programs == 0 {
		return answerSteps()
	}
	system, err := zcom.Attach(args[0])
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, system.Close()) }()
	for range programs {
		p, err := system.Open("")
		if err != nil {
			return err
		}
		go func() { _, _ = p.Read(context.Background()) }() // Nobody sends to it: Close ends the wait.
	}
	return answerSteps()
}

// answerSteps gives an empty result for each of the harness's steps, until it is dismissed.
func answerSteps() error {
	steps := bufio.NewScanner(os.Stdin)
	for more := true; more; more = steps.Scan() {
		fmt.Println("{}")
	}
	return steps.Err()
}
