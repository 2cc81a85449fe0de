// Credit checks charges against cards, for operators who have logged in to CRED and
// signed in. All that it knows of a terminal is in that one's RCB, so it can be killed
// and run again, and its operators carry on.
//
//	go run ./cmd/zmon start examples/credit/bank.answ --detach
//	go run ./examples/credit &
//	telnet 127.0.0.1 7023
//	go run ./cmd/zmon stop --discard
//
// At the terminal, try these in turn:
//
//	LOGI CRED
//	SIGNIN ANN 1234
//	CARD 4001
//	CHECK 250
//	SIGNOUT
//	LOGO
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/zcomrt/zcom"
)

// These stand in for a bank's files.
var (
	pins   = map[string]string{"ANN": "1234", "BOB": "9999"}
	limits = map[string]uint64{"4001": 500, "4002": 20}
)

const askToSignIn = "ENTER SIGNIN, YOUR NAME AND YOUR PIN"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sys, err := zcom.Attach("")
	check(err)
	logins, err := sys.Logins("CRED")
	check(err)
	p, err := sys.Open("CREDIT")
	check(err)
	r, err := p.Receiver()
	check(err)
	fmt.Println("checking credit; terminals logged in:", len(logins))

	// A message stays queued until the next is asked for, so a successor gets the one in hand.
	for err == nil || errors.Is(err, zcom.ErrStale) { // The operator has left meanwhile.
		var m *zcom.Message
		if m, err = r.Next(ctx); err == nil {
			err = serve(ctx, p, m)
		}
	}
	if ctx.Err() == nil && !errors.Is(err, zcom.ErrSystemDown) {
		log.Fatal(err)
	}
	check(sys.Close())
}

// A desk is what is known of a terminal. In the RCB it is a line of text.
type desk struct{ operator, card string }

func (d desk) save(p *zcom.Program, login zcom.Login) error {
	return p.UpdateRCB(login, 0, fmt.Appendf(nil, "%s,%s\n", d.operator, d.card))
}

func load(p *zcom.Program, login zcom.Login) (d desk, err error) {
	rcb, err := p.RCB(login)
	if line, _, found := bytes.Cut(rcb, []byte("\n")); found {
		d.operator, d.card, _ = strings.Cut(string(line), ",")
	}
	return d, err
}

// serve deals with one message, and does no harm if it is given the same one again.
func serve(ctx context.Context, p *zcom.Program, m *zcom.Message) error {
	login := m.Login()
	if login == (zcom.Login{}) || m.Request() == zcom.RequestLogout {
		return nil
	}
	was, err := load(p, login)
	if err != nil {
		return err
	}
	d, answer := desk{}, askToSignIn // A login starts afresh, since the RCB outlasts the last.
	if m.Type == zcom.TypeInput {
		d, answer = obey(was, strings.Fields(strings.ToUpper(string(m.Data))))
	}

	// The log processor is told first: after a death here, it is just told again.
	switch d.operator {
	case was.operator:
	case "":
		err = p.SignOut(login)
	default:
		err = p.SignIn(login)
	}
	if err == nil && d != was {
		err = d.save(p, login)
	}
	if err != nil {
		return err
	}
	return p.Reply(ctx, m, []byte(answer))
}

// obey returns what becomes of a desk, and the answer.
func obey(d desk, words []string) (desk, string) {
	is := func(verb string, operands int) bool { return len(words) == 1+operands && words[0] == verb }
	switch {
	case is("SIGNIN", 2) && pins[words[1]] == words[2]:
		return desk{operator: words[1]}, "HELLO " + words[1]
	case is("SIGNIN", 2):
		return d, "WRONG NAME OR PIN"
	case is("SIGNOUT", 0):
		return desk{}, "SIGNED OUT"
	case d.operator == "":
		return d, askToSignIn
	case is("CARD", 1) && limits[words[1]] == 0:
		return desk{operator: d.operator}, "NO SUCH CARD"
	case is("CARD", 1):
		return desk{d.operator, words[1]}, "ENTER CHECK AND AN AMOUNT"
	case is("CHECK", 1) && d.card != "":
		return d, verdict(d.card, words[1])
	}
	return d, "ENTER CARD AND A NUMBER, THEN CHECK AND AN AMOUNT, OR SIGNOUT"
}

func verdict(card, text string) string {
	switch amount, err := strconv.ParseUint(text, 10, 64); {
	case err != nil:
		return "THE AMOUNT MUST BE A WHOLE NUMBER"
	case amount > limits[card]:
		return "DECLINED FOR CARD " + card
	}
	return "APPROVED FOR CARD " + card
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
