package main

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"
)

// grace is how long a command has to end after a signal. Only one that is stuck
// in a write, or in reading a file that is a pipe, needs more.
const grace = 3 * time.Second

// extraGrace is the time.Duration that the running command may need beyond grace.
var extraGrace atomic.Int64

// abortOnCrash makes a panic or a fatal error of the runtime end the process by SIGABRT.
// Go would exit with status 2, which here means wrong usage, and after which systemd is
// told not to restart the monitor.
func abortOnCrash() { debug.SetTraceback("crash") }

// untilSignalled returns a context that ends on SIGINT, SIGTERM or SIGHUP.
func untilSignalled() context.Context {
	// A closed pipe then fails the write, and the command can detach in good order.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // As it is under nohup.
		signal.Notify(signals, syscall.SIGHUP)
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-signals
		cancel()
		time.Sleep(grace)
		time.Sleep(time.Duration(extraGrace.Load()))
		os.Exit(exitFailure) // Dying is safe at any point, and a remark might block.
	}()
	return ctx
}

// hangUps delivers SIGHUP to a monitor, for which that signal has two meanings. To a process
// with a controlling terminal it says that the terminal has gone. To a daemon, which has none
// or runs under nohup, it is a request to reopen the log.
type hangUps struct {
	signals chan os.Signal
	daemon  bool
}

// catchHangUps takes SIGHUP away from the context of untilSignalled.
func catchHangUps() hangUps {
	h := hangUps{make(chan os.Signal, 1), signal.Ignored(syscall.SIGHUP) || !hasControllingTerminal()}
	signal.Ignore(syscall.SIGHUP) // This undoes every earlier Notify.
	signal.Notify(h.signals, syscall.SIGHUP)
	return h
}

func hasControllingTerminal() bool {
	terminal, err := os.OpenFile("/dev/tty", os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err == nil {
		_ = terminal.Close() // It was not even read.
	}
	return err == nil
}

// handle calls handler in the background for each SIGHUP, until ctx ends.
func (h hangUps) handle(ctx context.Context, handler func()) {
	go func() {
		for {
			select {
			case <-h.signals:
				handler()
			case <-ctx.Done():
				return
			}
		}
	}()
}

// terminate ends the running command as SIGTERM does, within the same grace.
func terminate() { _ = syscall.Kill(os.Getpid(), syscall.SIGTERM) } // A process may always signal itself.
