// Zerocopy writes large messages straight into the segment, and reads them where
// they lie. Two goroutines stand in for two processes.
package main

import (
	"context"
	"fmt"
	"log"
	"sync"

	"github.com/zcomrt/zcom"
)

const (
	frames     = 3
	frameBytes = 1 << 20
)

func main() {
	ctx := context.Background()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	camera, err := sys.Open("")
	check(err)
	screen, err := sys.Open("")
	check(err)

	var both sync.WaitGroup
	both.Go(func() { film(ctx, camera, screen.Addr()) })
	both.Go(func() { watch(ctx, screen) })
	both.Wait()
	check(sys.Close())
}

func film(ctx context.Context, camera *zcom.Program, to zcom.Addr) {
	sender, err := camera.Sender(to)
	check(err)
	for n := 1; n <= frames; n++ {
		frame, err := sender.Loan(ctx, frameBytes)
		check(err)
		for i := range frame {
			frame[i] = byte(n)
		}
		check(sender.Commit(len(frame))) // From here on the frame is not ours.
	}
}

func watch(ctx context.Context, screen *zcom.Program) {
	receiver, err := screen.Receiver()
	check(err)
	for range frames {
		m, err := receiver.Next(ctx)
		check(err)
		sum := 0
		for _, b := range m.Data {
			sum += int(b)
		}
		fmt.Printf("%d bytes, sum %d\n", len(m.Data), sum)
		check(receiver.Ack()) // The buffer goes back to the pool.
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
