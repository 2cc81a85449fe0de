// Frames gives 6 MB video frames to any number of processes, and copies none. The camera
// draws each frame in the segment, and every watcher reads those same bytes.
//
//	go build ./examples/frames
//	./frames watch & ./frames watch & ./frames watch &   # wait for all three to say "watching"
//	./frames film
package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"

	"github.com/zcomrt/zcom"
)

const (
	frames     = 20
	rows       = 1080
	rowBytes   = 1920 * 3
	frameBytes = rows * rowBytes
)

func main() {
	if len(os.Args) != 2 || os.Args[1] != "watch" && os.Args[1] != "film" {
		log.Fatal("usage: frames watch | frames film")
	}
	ctx := context.Background()
	sys, err := zcom.Attach("", zcom.Create())
	check(err)
	video, err := sys.Topic("VIDEO")
	check(err)
	me, err := sys.Open("", zcom.Limit(2)) // The camera waits rather than get further ahead of a watcher.
	check(err)
	if os.Args[1] == "watch" {
		watch(ctx, me, video)
	} else {
		film(ctx, me, video)
	}
	check(sys.Close())
}

// film shows a white blind that comes down by ten rows in each frame.
func film(ctx context.Context, camera *zcom.Program, video zcom.Addr) {
	sender, err := camera.Sender(video)
	check(err)
	for n := range frames {
		frame, err := sender.Loan(ctx, frameBytes)
		check(err)
		clear(frame) // A loan holds whatever was there before.
		for i := range 10 * n * rowBytes {
			frame[i] = 255
		}
		check(sender.Commit(len(frame))) // From here on the frame is not ours.
	}
	fmt.Printf("filmed %d frames of %d bytes\n", frames, frameBytes)
}

// watch compares each frame with the one before, so it needs two at once.
func watch(ctx context.Context, me *zcom.Program, video zcom.Addr) {
	check(me.Subscribe(video))
	receiver, err := me.Receiver()
	check(err)
	fmt.Println("watching")

	var last *zcom.Kept
	changed := 0
	for range frames {
		frame, err := receiver.Next(ctx)
		check(err)
		if last != nil {
			changed += changedRows(last.Data, frame.Data)
			last.Release() // The buffer goes back to the pool once every watcher has done with it.
		}
		last, err = receiver.Keep() // The frame leaves the queue, and stays where it is in memory.
		check(err)
	}
	last.Release()
	fmt.Printf("saw %d frames, and %d rows change\n", frames, changed)
}

func changedRows(before, after []byte) (n int) {
	for at := 0; at < frameBytes; at += rowBytes {
		if !bytes.Equal(before[at:at+rowBytes], after[at:at+rowBytes]) {
			n++
		}
	}
	return n
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
