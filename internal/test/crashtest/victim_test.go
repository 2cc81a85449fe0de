package crashtest

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"os"
	"runtime"
	"sync"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/shm"
)

// onCrashPoint is set only in the victim, which is built with crash points.
var onCrashPoint func(func(name string))

// An order is one API call for the victim to make.
type order struct {
	Do      string
	Name    string // Of a queue, or of a crash point.
	N       int
	Shared  bool
	Message message
	More    []message // To follow Message without a pause.
	Mode    zcom.Mode
	After   time.Duration // A delay, or a TTL.
	Deal    *deal
	Cue     *cue
	Cargo   *cargo
}

// each sends the order's messages.
func (o order) each(send func([]byte) error) error {
	for _, m := range append([]message{o.Message}, o.More...) {
		if err := send(m.bytes()); err != nil {
			return err
		}
	}
	return nil
}

// An answer is the victim's report of an order done, or of a crash point reached.
type answer struct {
	At          string
	Paused      bool // It waits to be told to proceed.
	GaveUp      bool // It was told to, and did so.
	Error       string
	Code        int
	Message     message // What was read.
	Redelivered bool
	Cargo       *cargo
	Passed      []string // The crash points since it was armed.
}

type victim struct {
	system   string
	sys      *zcom.System
	program  *zcom.Program
	sender   *zcom.Sender
	receiver *zcom.Receiver
	inHand   *zcom.Message
	kept     []*zcom.Kept
	tx       *zcom.Tx // It has withdrawn a message, and is the next deal's.
	monitor  *monitor
	ferry    *ferry
	scribe   *queue.Scribe
	far      zcom.Addr // A queue on another node.
	resume   chan struct{}
	proceed  chan struct{}

	mu     sync.Mutex
	out    *json.Encoder
	passed []string
	muted  bool            // Crash points count for nothing.
	meddle func(at string) // If not nil, follows each that counts.
}

func playVictim(args []string) error {
	v := &victim{system: args[0], out: json.NewEncoder(os.Stdout), resume: make(chan struct{}), proceed: make(chan struct{})}
	ctx, giveUp := context.WithCancel(context.Background())
	defer giveUp()
	orders := make(chan order)
	go func() {
		for o := range orders {
			var a answer
			if err := v.obey(ctx, o, &a); err != nil {
				a.Error, a.Code, a.GaveUp = err.Error(), zcom.Code(err), ctx.Err() != nil && errors.Is(err, context.Canceled)
			}
			v.mu.Lock()
			a.Passed = v.passed
			_ = v.out.Encode(a) // If the parent has gone, so will our input.
			v.mu.Unlock()
		}
	}()
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var o order
		if err := json.Unmarshal(lines.Bytes(), &o); err != nil {
			return err
		}
		switch o.Do {
		case "resume":
			close(v.resume)
		case "proceed":
			close(v.proceed)
		case "giveUp":
			giveUp()
		default:
			go func() { orders <- o }()
		}
	}
	return nil
}

// arm makes the victim halt the nth time that it comes to the named point.
func (v *victim) arm(name string, n int) {
	onCrashPoint(func(at string) {
		v.mu.Lock()
		if v.muted {
			v.mu.Unlock()
			return
		}
		v.passed = append(v.passed, at)
		if at == name {
			n--
		}
		halt := at == name && n == 0
		if halt {
			_ = v.out.Encode(answer{At: at}) // As above.
		}
		v.mu.Unlock()
		if halt {
			<-v.resume
		}
		if v.meddle != nil {
			v.meddle(at)
		}
	})
}

func (v *victim) obey(ctx context.Context, o order, a *answer) (err error) {
	var to zcom.Addr
	switch o.Do {
	case "send", "sendMany", "sender", "subscribe", "unsubscribe", "call", "move", "moveHeld", "map":
		if to, err = v.sys.Lookup(ctx, o.Name); err != nil {
			return err
		}
	}
	switch o.Do {
	case "arm":
		v.arm(o.Name, o.N)
	case "report": // The answer says which points its janitor has passed.
	case "pause":
		v.meddleOnce(o.Name, v.pause)
	case "burst":
		err = v.burst(ctx, o)
	case "enrol":
		enrolled()
	case "attach", "attachToKeepTime":
		err = v.attach(o.Do != "attach")
	case "open":
		opts := []zcom.OpenOption{zcom.Limit(o.N)}
		if o.Shared {
			opts = append(opts, zcom.Shared())
		}
		v.receiver = nil
		v.program, err = v.sys.Open(o.Name, opts...)
	case "sender":
		v.sender, err = v.program.Sender(to)
	case "send":
		err = v.program.Send(ctx, to, o.Message.bytes(), zcom.Respond(o.Mode))
	case "sendMany":
		err = o.each(func(data []byte) error { return v.program.Send(ctx, to, data) })
	case "put":
		err = o.each(func(data []byte) error { return v.sender.Send(ctx, data) })
	case "subscribe":
		err = v.program.Subscribe(to)
	case "unsubscribe":
		err = v.program.Unsubscribe(to)
	case "keep":
		err = v.keep()
	case "release":
		err = v.release()
	case "loan", "abort":
		err = v.loan(ctx, o)
	case "call":
		err = checkedCall(ctx, v.program, to, o.Message)
	case "next", "read":
		err = v.take(ctx, o.Do == "read", a)
	case "ack":
		err = v.receiver.Ack()
	case "reply":
		err = v.program.Reply(ctx, v.inHand, v.inHand.Data)
	case "move":
		err = v.program.Move(ctx, to)
	case "moveHeld":
		err = v.receiver.Move(ctx, to)
	case "map":
		err = v.program.Map(to)
	case "unmap":
		err = v.program.Unmap()
	case "tick":
		err = v.tick(ctx)
	case "closeSender":
		err = v.sender.Close()
	case "close":
		err = v.program.Close()
	case "delete":
		err = v.program.Delete()
	case "detach":
		err = v.sys.Close()
	case "create", "stop":
		err = v.administer(o.Do == "stop")
	case "save":
		err = v.save(ctx, o.Name)
	case "findFar":
		err = v.findFar(ctx)
	case "sendFar":
		err = v.program.Send(ctx, v.far, o.Message.bytes())
	case "ferry":
		err = v.obeyAsFerry(ctx, o, a)
	default:
		if act := acts[o.Do]; act != nil {
			return act(v, changer{ctx, v.sys, v.program}, o, a)
		}
		err = v.obeyOnSite(ctx, o)
	}
	return err
}

func (v *victim) attach(keepsTime bool) (err error) {
	if v.sys, err = zcom.Attach(v.system); err != nil {
		return err
	}
	if fixture.KeepIdleLanes(fixture.Under(v.sys)); !keepsTime {
		fixture.KeepNoTime(fixture.Under(v.sys))
	}
	return nil
}

func (v *victim) pause() {
	v.mu.Lock()
	_ = v.out.Encode(answer{Paused: true}) // If the parent has gone, so will our input.
	v.mu.Unlock()
	<-v.proceed
}

// enrolled waits until this process may leave out fences, if the host lets it.
func enrolled() bool {
	allowed := shm.Barrier()
	for start := time.Now(); allowed && !shm.Enrolled() && time.Since(start) < child.Patience; {
		runtime.Gosched()
	}
	return shm.Enrolled()
}

func (v *victim) loan(ctx context.Context, o order) error {
	buffer, err := v.sender.Loan(ctx, o.Message.Size)
	if err != nil {
		return err
	}
	copy(buffer, o.Message.bytes())
	shm.CrashPoint("test.borrowed")
	if o.Do == "abort" {
		v.sender.Abort()
		return nil
	}
	return v.sender.Commit(len(buffer))
}

func (v *victim) take(ctx context.Context, consume bool, a *answer) (err error) {
	if !consume && v.receiver == nil {
		if v.receiver, err = v.program.Receiver(); err != nil {
			return err
		}
	}
	if consume {
		v.inHand, err = v.program.Read(ctx)
	} else {
		v.inHand, err = v.receiver.Next(ctx)
	}
	if err == nil {
		a.Message, err = parse(v.inHand.Data)
		a.Redelivered = v.inHand.Redelivered
	}
	return err
}

func (v *victim) keep() error {
	k, err := v.receiver.Keep()
	v.kept = append(v.kept, k)
	return err
}

// release checks that the oldest message kept is still whole, and gives it back.
func (v *victim) release() error {
	k := v.kept[0]
	v.kept = v.kept[1:]
	defer k.Release()
	_, err := parse(k.Data)
	return err
}

// tick waits for one timer message, and leaves it queued.
func (v *victim) tick(ctx context.Context) error {
	if err := v.program.SetTimer(time.Millisecond); err != nil {
		return err
	}
	_, err := v.program.Peek(ctx)
	return errors.Join(err, v.program.SetTimer(0))
}

func (v *victim) administer(stop bool) error {
	core, err := attachOrCreate(v.system)
	if err != nil {
		return err
	}
	if stop {
		_, err = core.Stop(queue.StopIfEmpty)
	}
	return errors.Join(err, core.Close())
}
