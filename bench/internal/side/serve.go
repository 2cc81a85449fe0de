package side

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/pkg/profile"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// Variable names the environment variable that makes a process a side. It holds
// a Spec as JSON.
const Variable = "ZCOM_BENCH_SIDE"

// A link is one end of a transport. Except in a Copied stream, every role drives
// every transport through it, so all pay the same for the harness.
type link interface {
	// connect opens the sending end, once every process has its receiving end.
	connect() error
	// send writes a message and queues it.
	send(payload.Stamp) error
	// receive waits for a message and reads it.
	receive() (payload.Stamp, error)
	Close() error
}

// An actor takes a process through the steps that follow its start.
type actor interface {
	connect() error
	play(*window) (Result, error)
	Close() error
}

// linked is the actor of any role that has one link.
type linked struct {
	link
	spec Spec
}

func (a linked) play(w *window) (Result, error) { return play(a.spec, a.link, w) }

// Divert plays a side and exits if the process was started as one, and otherwise returns.
func Divert() {
	text, ok := os.LookupEnv(Variable)
	if !ok {
		return
	}
	var spec Spec
	err := json.Unmarshal([]byte(text), &spec)
	if err == nil {
		err = serve(spec, bufio.NewReader(os.Stdin), json.NewEncoder(os.Stdout))
	}
	exitOn(err)
	os.Exit(0)
}

// exitOn ends the process if there is an error, which the harness then reports.
func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func serve(spec Spec, in *bufio.Reader, out *json.Encoder) (err error) {
	answer := func(r Result) (next string, err error) {
		if err := out.Encode(r); err != nil {
			return "", err
		}
		return in.ReadString('\n')
	}
	a, err := newActor(spec)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.Close()) }()
	if _, err := answer(Result{}); err != nil {
		return err
	}
	if err := a.connect(); err != nil {
		return err
	}
	if spec.Profile != "" {
		defer profile.Start(profile.ProfilePath(spec.Profile), profile.NoShutdownHook, profile.Quiet).Stop()
	}
	line, err := answer(Result{})
	if err != nil {
		return err
	}
	var w window
	if _, err := fmt.Sscan(line, &w.start, &w.from, &w.until); err != nil {
		return err
	}
	result, err := a.play(&w)
	if err != nil {
		return err
	}
	if _, err := answer(result); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func newActor(spec Spec) (actor, error) {
	switch {
	case spec.Role == Caller:
		return &caller{spec: spec}, nil
	case spec.Role == Writer:
		return openWriter(spec)
	case spec.Role == Replayer:
		return openReplayer(spec)
	case spec.Role == Onlooker:
		return openOnlooker(spec)
	case spec.Role == Answerer:
		return openAnswerer(spec)
	case spec.Role == Server && spec.Transport == TCP:
		return openPlainServer(spec)
	case spec.Role == Server:
		return openMonitor(spec)
	case spec.Role == Carrier && spec.Transport == JetStream:
		return openNATSServer(spec)
	case spec.Role == Carrier:
		return openDaemon(spec)
	case spec.Transport == Bare:
		return openBare(spec)
	case spec.Copied:
		return openZcomStream(spec)
	case spec.Role == Lender:
		l, err := attachZcom(spec)
		return &lender{loanLink{l}}, err
	case spec.Workers > 0, spec.Limit > 0, spec.Role == Gatherer:
		return openCrowd(spec)
	}
	l, err := open(spec)
	return linked{l, spec}, err
}

func open(spec Spec) (link, error) {
	if spec.Role == Attacher { // Its first Attach must be the process's first.
		return &noLink{}, nil
	}
	switch spec.Transport {
	case Zcom, ZcomLoan, ZcomProgram, ZcomInto, ZcomCall, ZcomTx:
		return openZcom(spec)
	case ZcomRemote:
		return openRemote(spec)
	case JetStream:
		return &jetStreamLink{codec: newCodec(spec), spec: spec}, nil
	case Slots:
		return openSlots(spec)
	case OneLine, TwoLines, Futex:
		return openLines(spec)
	case Unix:
		return openSocket(spec)
	case MQueue:
		return openMQueue(spec), nil
	case None:
		return &noLink{newCodec(spec)}, nil
	}
	return nil, fmt.Errorf("no transport %q in Go", spec.Transport)
}

func play(spec Spec, l link, w *window) (Result, error) {
	switch spec.Role {
	case Ping:
		return ping(spec, l, w)
	case Echo:
		return echo(l, w)
	case Source:
		if spec.Interval > 0 {
			return pacedSource(spec, l, w)
		}
		return source(spec, l, w)
	case Sink:
		if spec.Interval > 0 {
			return pacedSink(spec, l, w)
		}
		return sink(spec, l, w)
	case Attacher:
		return attach(spec)
	}
	return Result{}, nil // The others did all that they do in connect.
}
