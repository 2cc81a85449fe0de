package rig

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
)

// A Puppet is a process that makes the calls that it is told to, which are
// listed in puppet.obey.
type Puppet struct {
	*child.Process
	t testing.TB
}

// StartPuppet starts cmd, which is child.Self("puppet") or derives from it.
func StartPuppet(t testing.TB, cmd *exec.Cmd) *Puppet {
	t.Helper()
	return &Puppet{child.Start(t, cmd), t}
}

// Puppet starts a process that has attached and opened name, with options.
func (w *World) Puppet(name string, options ...string) *Puppet {
	w.t.Helper()
	p := StartPuppet(w.t, child.Self("puppet"))
	p.Do("attach", w.At.System)
	p.Do(append([]string{"open", name}, options...)...)
	return p
}

// Begin gives an order, and does not wait for the answer.
func (p *Puppet) Begin(order ...string) {
	p.t.Helper()
	p.Say(strings.Join(order, "\t"))
}

// Answer returns the result of the last order, which must have succeeded.
func (p *Puppet) Answer() string {
	p.t.Helper()
	return p.answer("ok ")
}

// Do gives an order, which must succeed, and returns its result.
func (p *Puppet) Do(order ...string) string {
	p.t.Helper()
	p.Begin(order...)
	return p.Answer()
}

// Refused gives an order, which must fail, and returns the error's text.
func (p *Puppet) Refused(order ...string) string {
	p.t.Helper()
	p.Begin(order...)
	return p.answer("error ")
}

func (p *Puppet) answer(prefix string) string {
	p.t.Helper()
	line, _ := p.Line()
	rest, found := strings.CutPrefix(line, prefix)
	if !found {
		p.t.Fatalf("process %d answered %q, want %q", p.PID(), line, prefix+"…")
	}
	return rest
}

// A puppet is the child's side of a Puppet.
type puppet struct {
	sys      *zcom.System
	program  *zcom.Program
	receiver *zcom.Receiver
	sender   *zcom.Sender // That of the latest loan.
	loan     []byte
	message  *zcom.Message // The latest read.
	halt     func() error  // Ends the background job.
}

// Play is the body of the role "puppet", and of any role that first has to set
// something up.
func Play() error {
	var p puppet
	for orders := bufio.NewScanner(os.Stdin); orders.Scan(); {
		words := append(strings.Split(orders.Text(), "\t"), "", "")
		obey := p.obey
		if words[0] == "waiting" {
			obey, words = p.obeyWaiting, words[1:]
		}
		if result, err := obey(context.Background(), words[0], words[1], words[2]); err != nil {
			fmt.Println("error", strings.ReplaceAll(err.Error(), "\n", " "))
		} else {
			fmt.Println("ok", result)
		}
	}
	return nil
}

func (p *puppet) obey(ctx context.Context, verb, first, second string) (result string, err error) {
	switch verb {
	case "pid":
		return strconv.Itoa(os.Getpid()), nil
	case "create": // SYSTEM GROUP
		at, err := queue.Locate(first)
		if err != nil {
			return "", err
		}
		return "", Create(at, number(second), "Buffer-Pool 192000", "Program-ZLU 8")
	case "attach": // SYSTEM [create]
		var opts []zcom.Option
		if second == "create" {
			opts = append(opts, zcom.Create())
		}
		p.sys, err = zcom.Attach(first, opts...)
	case "open": // NAME [shared]
		var opts []zcom.OpenOption
		if second == "shared" {
			opts = append(opts, zcom.Shared())
		}
		var program *zcom.Program
		program, err = p.sys.Open(first, opts...)
		p.program = cmp.Or(program, p.program)
	case "read":
		if p.message, err = p.program.Read(ctx); err == nil {
			result = string(p.message.Data)
		}
	case "next":
		if err = p.next(ctx); err == nil {
			result = string(p.message.Data)
		}
	case "held": // What the message in hand says now.
		result = string(p.message.Data)
	case "ack":
		err = p.receiver.Ack()
	case "reply": // TEXT
		err = p.program.Reply(ctx, p.message, []byte(first))
	case "commit": // The whole loan, which holds Payload(1, SIZE).
		err = p.sender.Commit(len(p.loan))
	case "echo":
		p.repeat(p.echo)
	case "churn": // NAME
		p.repeat(func(context.Context) error { return p.churn(first) })
	case "halt":
		err = p.halt()
	case "detach":
		err = p.sys.Close()
	default:
		to, err := p.sys.Lookup(ctx, first)
		if err != nil {
			return "", err
		}
		return p.obeyAt(ctx, verb, to, second)
	}
	return result, err
}

// obeyAt obeys the orders that start with an address.
func (p *puppet) obeyAt(ctx context.Context, verb string, to zcom.Addr, operand string) (result string, err error) {
	if way, found := strings.CutPrefix(verb, "by "); found { // TO TEXT
		return "", SendBy(ctx, way, p.program, to, []byte(operand))
	}
	switch verb {
	case "send": // TO TEXT
		err = p.program.Send(ctx, to, []byte(operand))
	case "burst": // TO COUNT
		err = Burst(ctx, p.program, to, number(operand))
	case "call": // TO TEXT
		if p.message, err = p.program.Call(ctx, to, []byte(operand)); err == nil {
			result = string(p.message.Data)
		}
	case "loan": // TO SIZE
		if p.sender, err = p.program.Sender(to); err == nil {
			p.loan, err = p.sender.Loan(ctx, number(operand))
			copy(p.loan, Payload(1, len(p.loan)))
		}
	case "loan briefly": // TO SIZE; it gives up after a short wait.
		ctx, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
		defer cancel()
		return p.obeyAt(ctx, "loan", to, operand)
	case "stream": // TO LEDGER
		err = p.stream(to, operand)
	case "relay": // TO
		p.repeat(func(ctx context.Context) error {
			if err := p.next(ctx); err != nil {
				return err
			}
			return p.receiver.Move(ctx, to)
		})
	default:
		err = fmt.Errorf("there is no order %q", verb)
	}
	return result, err
}

func number(text string) int {
	n, _ := strconv.Atoi(text) // The test wrote it.
	return n
}

// repeat runs step in the background, again and again until the order to halt.
func (p *puppet) repeat(step func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error, 1)
	go func() {
		var err error
		for err == nil && ctx.Err() == nil {
			err = step(ctx)
		}
		if errors.Is(err, context.Canceled) {
			err = nil
		} else if err != nil {
			fmt.Fprintln(os.Stderr, "puppet:", err)
		}
		result <- err
	}()
	p.halt = func() error {
		cancel()
		return <-result
	}
}

func (p *puppet) next(ctx context.Context) (err error) {
	if p.receiver == nil {
		if p.receiver, err = p.program.Receiver(); err != nil {
			return err
		}
	}
	p.message, err = p.receiver.Next(ctx)
	return err
}

func (p *puppet) echo(ctx context.Context) error {
	if err := p.next(ctx); err != nil {
		return err
	}
	if err := p.program.Reply(ctx, p.message, p.message.Data); !errors.Is(err, zcom.ErrStale) {
		return err
	}
	return nil // Its sender has gone.
}

func (p *puppet) churn(name string) error {
	program, err := p.sys.Open(name)
	if err != nil {
		return err
	}
	return program.Delete()
}

func (p *puppet) stream(to zcom.Addr, path string) error {
	sender, err := p.program.Sender(to)
	if err != nil {
		return err
	}
	ledger, err := shm.Open(path, true)
	if err != nil {
		return err
	}
	sent := shm.Word(ledger.Bytes())
	p.repeat(func(ctx context.Context) error {
		err := sender.Send(ctx, Numbered(int(sent.Load())))
		if err == nil {
			sent.Add(1)
		}
		return err
	})
	return nil
}
