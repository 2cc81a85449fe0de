package broker

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	clusterReplicas = 3

	probeInterval = 200 * time.Millisecond
	probesMissed  = 2 // After so many in a row the stream counts as stalled.

	requestRounds  = 10 // Of probeInterval, for one repair. A cluster without a leader may not answer at all.
	repairInterval = 500 * time.Millisecond
	// rebuildAfter is how long a stream may stall before it is deleted and made
	// anew. It is longer than an election.
	rebuildAfter = 15 * time.Second
	growInterval = 30 * time.Second // Between requests for replicas that were refused.
)

// clusterLink leads to whichever server of the cluster answers.
func (b *Broker) clusterLink() *link {
	return &link{
		broker:    b,
		what:      "the NATS cluster",
		addresses: b.Cluster,
		options:   b.networkOptions(),
		prepare: func(s *session) (func(), error) {
			w := &watch{broker: b, session: s}
			b.noteFrameLimit(s)
			return w.run, w.subscribe()
		},
	}
}

// A watch looks after our stream in a cluster, for the length of one session.
//
// A stream whose leader was killed delivers nothing until there has been an
// election, which takes 4 to 9 seconds. So whenever ours is stalled we subscribe
// to its subject ourselves, and get the frames without it. Senders need not know.
type watch struct {
	broker  *Broker
	session *session
	heard   atomic.Bool        // The stream has delivered since probe last looked.
	stalled atomic.Bool        // Whether there is a bypass.
	bypass  *nats.Subscription // Belongs to probe, once that runs.
}

func (w *watch) subscribe() error {
	b, s := w.broker, w.session
	probe := b.probeSubject(b.Node)
	_, streamErr := s.Subscribe(b.deliverSubject(b.Node), func(m *nats.Msg) {
		w.heard.Store(true)
		if m.Subject != probe {
			b.receive(m)
		}
	})
	_, pingErr := s.Subscribe(b.pingSubject(b.Node), b.receive)
	_, answerErr := s.Subscribe(b.answerSubject(b.Node, 0), b.receive)
	return errors.Join(streamErr, pingErr, answerErr, w.setStalled(true))
}

func (w *watch) run() {
	b := w.broker
	b.workers.Go(w.probe)
	b.workers.Go(w.repair)
	for node := range b.routes {
		b.connected(node, 0)
	}
}

func (w *watch) setStalled(stalled bool) (err error) {
	switch b := w.broker; {
	case w.stalled.Swap(stalled) == stalled:
	case stalled:
		w.bypass, err = w.session.Subscribe(b.dataSubject(b.Node), b.receive)
	default:
		err = w.bypass.Drain()
	}
	return err
}

// probe sends an empty message through the stream whenever that is quiet. It counts
// a probe as missed only after the server has read it, so a slow link is not taken for a
// stalled stream: the bypass would then bring every frame a second time.
func (w *watch) probe() {
	b, s := w.broker, w.session
	for missed := 0; pause(s.ctx, probeInterval); {
		b.noteFrameLimit(s) // A server can change it in mid-session.
		var err error
		if w.heard.Swap(false) {
			missed, err = 0, w.setStalled(false)
		} else {
			if missed >= probesMissed {
				err = w.setStalled(true)
			}
			missed++
			err = errors.Join(err, s.Publish(b.probeSubject(b.Node), nil), s.roundTrip())
		}
		if err != nil {
			s.end()
		}
	}
}

// repair makes the stream, and makes it again if the cluster loses it.
func (w *watch) repair() {
	b, s := w.broker, w.session
	const problem = "frames are bypassing this node's stream in the NATS cluster"
	trouble := outage{broker: b, began: "stream_down", ended: "stream_up", link: b.home.what}
	var replicas int
	var asked time.Time
	for sound := time.Now(); s.ctx.Err() == nil; pause(s.ctx, repairInterval) {
		stalled := w.stalled.Load()
		if !stalled {
			sound = time.Now()
			trouble.end("this node's stream in the NATS cluster works again")
			if replicas >= clusterReplicas || time.Since(asked) < growInterval {
				continue
			}
		}
		ctx, cancel := w.requestContext()
		if time.Since(sound) > rebuildAfter {
			trouble.begin(problem, errStalled)
			_ = b.deleteStream(ctx, s) // If it is still there, this comes round again.
			sound = time.Now()
		}
		var err error
		replicas, err = b.provideStream(ctx, s, clusterReplicas)
		cancel()
		asked = time.Now()
		if stalled && (isRefusal(err) || errors.Is(err, nats.ErrNoResponders)) {
			trouble.begin(problem, fmt.Errorf("%w; check that the account has JetStream, with %d MiB of memory for each node",
				err, streamBytes>>20))
		}
	}
}

// requestContext bounds the time that the cluster takes over some requests, not
// counting the time that they and their replies spend on the link.
func (w *watch) requestContext() (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(w.session.ctx, untimed) // JetStream gives a context without a deadline 5 s.
	w.broker.workers.Go(func() {
		defer cancel()
		for range requestRounds {
			if !pause(ctx, probeInterval) || w.session.roundTrip() != nil {
				return
			}
		}
	})
	return ctx, cancel
}

var errStalled = errors.New("it delivers nothing; check that most of the servers are running")

// noteFrameLimit is needed only with a cluster: every node's own server takes maxFrame.
func (b *Broker) noteFrameLimit(s *session) {
	b.frameLimit.Store(min(s.MaxPayload(), maxFrame))
}
