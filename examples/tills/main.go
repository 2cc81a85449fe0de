// Tills adds up the sales of tills that share one TCP connection. Each line on it
// starts with a till's address. A multiplexer adds and removes that, so the cashier
// sees each till as a terminal of its own.
//
//	export ZCOM_SYSTEM=tills
//	go run ./cmd/zmon start examples/tills/tills.answ --detach
//	go run ./examples/tills serve &
//	# Once that says that it is serving:
//	go run ./examples/tills shop 127.0.0.1:7010 "01 250" "02 99" "01 100"
//	go run ./cmd/zmon stop --discard
//
// In place of shop, you can type such lines to "nc 127.0.0.1 7010".
package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/zcomrt/zcom"
)

func main() {
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == "serve":
		serve()
	case len(args) > 1 && args[0] == "shop":
		shop(args[1], args[2:])
	default:
		log.Fatal("usage: tills serve | tills shop ADDRESS LINE...")
	}
}

// byNumber is the protocol: two hexadecimal digits, a blank, and the data.
var byNumber = zcom.Multiplexer{
	Wrap: func(address [10]byte, data []byte) []byte { return fmt.Appendf(nil, "%02x %s", address[0], data) },
	Unwrap: func(line []byte) (address, data []byte, more bool, err error) {
		digits, data, _ := bytes.Cut(line, []byte(" "))
		if len(digits) != 2 {
			return nil, nil, false, errors.New("it does not start with a till's two digits")
		}
		address, err = hex.AppendDecode(nil, digits)
		return address, data, false, err
	},
	Dropped: func(m *zcom.Message, why error) { log.Printf("dropped %q: %v", m.Data, why) },
}

// serve runs the multiplexer and the cashier, which could as well be two processes.
func serve() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sys, err := zcom.Attach("")
	check(err)
	tills, err := sys.Terminals()
	check(err)
	if len(tills) == 0 {
		log.Fatalf("system %q has no terminals; start it from tills.answ", sys.Name())
	}
	in, err := sys.Open("MUX.IN")
	check(err)
	out, err := sys.Open("MUX.OUT")
	check(err)
	cashier, err := sys.Open("CASHIER")
	check(err)
	for _, till := range tills {
		check(cashier.Subscribe(till, zcom.Primary()))
	}
	// Run does this too. Done here, it keeps the input of a caller who comes before that.
	check(in.Subscribe(tills[0], zcom.As(zcom.RoleInbound), zcom.Primary()))
	fmt.Println("serving", len(tills), "tills")

	ended := make(chan error, 2)
	go func() { ended <- byNumber.Run(ctx, in, out, tills[0]) }()
	go func() { ended <- addUp(ctx, cashier) }()
	if err := <-ended; ctx.Err() == nil && !errors.Is(err, zcom.ErrSystemDown) {
		log.Fatal(err)
	}
	check(sys.Close())
}

// addUp answers each price with its till's total. It knows nothing of the multiplexing.
func addUp(ctx context.Context, cashier *zcom.Program) error {
	totals := map[zcom.Addr]int{}
	for {
		m, err := cashier.Read(ctx)
		if err != nil {
			return err
		}
		if m.Type == zcom.TypeStatus { // The connection has come or gone.
			delete(totals, m.From)
			continue
		}
		answer := "give a price"
		if price, err := strconv.Atoi(string(m.Data)); err == nil {
			totals[m.From] += price
			answer = fmt.Sprint("total ", totals[m.From])
		}
		if err := cashier.Reply(ctx, m, []byte(answer)); err != nil {
			return err
		}
	}
}

// shop is the other end of the connection. It needs no zcom.
func shop(address string, lines []string) {
	conn, err := net.Dial("tcp", address)
	check(err)
	check(conn.SetDeadline(time.Now().Add(10 * time.Second))) // A line for no till has no answer.
	answers := bufio.NewReader(conn)
	for _, line := range lines {
		_, err := fmt.Fprintln(conn, line)
		check(err)
		answer, err := answers.ReadString('\n')
		check(err)
		fmt.Print(answer)
	}
	check(conn.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
