package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
)

// Each scene runs for a time, not for a count, so a slow machine takes no longer.
const (
	roundTripTime = 400 * time.Millisecond
	streamTime    = 600 * time.Millisecond
	crashTime     = 200 * time.Millisecond // Before the kill, and again after it.

	mostTrips = 1 << 19 // To bound the time that sorting them takes.
)

// takeStation opens queueOut, with a way to queueIn. Both are made if need be.
func (s *stage) takeStation(ctx context.Context) (station, error) {
	in, err := s.sys.Open(queueIn)
	if err != nil {
		return station{}, err
	}
	if err := in.Close(); err != nil {
		return station{}, err
	}
	return openStation(ctx, s.sys, queueOut, queueIn)
}

// leave acknowledges the last message and closes the station.
func (s station) leave() error { return errors.Join(s.in.Ack(), s.Close()) }

// roundTrip times messages that go to another process and back, one at a time.
func (s *stage) roundTrip(ctx context.Context) error {
	here, err := s.takeStation(ctx)
	if err != nil {
		return err
	}
	there, err := s.cast(roleRelay)
	if err != nil {
		return err
	}
	book, data := ledger{size: small}, make([]byte, smallSize)
	trip := func() (time.Duration, error) {
		fill(data, book.arrived)
		start := time.Now()
		m, err := here.exchange(ctx, data)
		if took := time.Since(start); err == nil {
			return took, book.enter(m.Data)
		}
		return 0, err
	}
	if _, err := trip(); err != nil { // This one waits for the process to start.
		return err
	}
	trips := make([]time.Duration, 0, mostTrips)
	for start := time.Now(); len(trips) == 0 || len(trips) < mostTrips && time.Since(start) < roundTripTime; {
		took, err := trip()
		if err != nil {
			return err
		}
		trips = append(trips, took)
	}
	if _, err := here.exchange(ctx, nil); err != nil {
		return err
	}
	if _, err := there.await(ctx); err != nil {
		return err
	}
	slices.Sort(trips)
	s.say("Round trip", fmt.Sprintf("%s median, %s at the 99th percentile", brief(trips[len(trips)/2]), brief(trips[len(trips)*99/100])))
	s.say("", fmt.Sprintf("%s checked messages of %d bytes, to pid %d and back", commas(len(trips)), smallSize, there.pid()))
	return here.leave()
}

func (s station) exchange(ctx context.Context, data []byte) (*zcom.Message, error) {
	if err := s.out.Send(ctx, data); err != nil {
		return nil, err
	}
	return s.in.Next(ctx)
}

func brief(d time.Duration) string {
	if d < time.Microsecond {
		return fmt.Sprintf("%d ns", d.Nanoseconds())
	}
	return fmt.Sprintf("%.1f µs", float64(d)/float64(time.Microsecond))
}

// stream times a flow from one process to another.
func (s *stage) stream(ctx context.Context) error {
	here, err := s.takeStation(ctx)
	if err != nil {
		return err
	}
	var actors [2]*actor
	for i, role := range []string{roleReader, roleSender} {
		if actors[i], err = s.cast(role); err != nil {
			return err
		}
		if _, err := here.in.Next(ctx); err != nil { // The reader is ready; the stream has begun.
			return err
		}
	}
	reader, sender := actors[0], actors[1]
	select {
	case <-time.After(streamTime):
	case <-ctx.Done():
	}
	if err := sender.cue(); err != nil {
		return err
	}
	sent, err := sender.await(ctx)
	if err != nil {
		return err
	}
	got, err := reader.await(ctx)
	if err != nil {
		return err
	}
	if got.Messages != sent.Messages {
		return fmt.Errorf("%d messages were sent, but %d arrived", sent.Messages, got.Messages)
	}
	s.say("Rate", fmt.Sprintf("%.2f million messages/s", float64(got.Messages)/got.Took.Seconds()/1e6))
	s.say("", fmt.Sprintf("%s checked messages of %d bytes, from pid %d to pid %d", commas(got.Messages), smallSize, sender.pid(), reader.pid()))
	return here.leave()
}

// crash kills the middle process of three while messages flow through it, starts
// another in its place, and checks what comes out at the end.
func (s *stage) crash(ctx context.Context) error {
	here, err := s.takeStation(ctx)
	if err != nil {
		return err
	}
	victim, err := s.cast(roleRelay)
	if err != nil {
		return err
	}
	sender, err := s.cast(roleMixedSender)
	if err != nil {
		return err
	}
	end := &outfall{in: here.in, ledger: ledger{size: mixed}}
	if err := end.follow(ctx, crashTime); err != nil {
		return err
	}

	victim.kill()
	if err := end.drain(); err != nil {
		return err
	}
	s.say("Crash", fmt.Sprintf("pid %d streams messages of %d B to %s through a relay, pid %d",
		sender.pid(), smallSize, monitor.Size(largestSize), victim.pid()))
	successor, err := s.cast(roleRelay)
	if err != nil {
		return err
	}
	s.say("", fmt.Sprintf("killed the relay with SIGKILL after %s messages; pid %d takes over", commas(end.arrived), successor.pid()))
	if err := end.follow(ctx, crashTime); err != nil {
		return err
	}

	if err := sender.cue(); err != nil {
		return err
	}
	for !end.finished {
		if err := end.next(ctx); err != nil {
			return err
		}
	}
	sent, err := sender.await(ctx)
	if err != nil {
		return err
	}
	if _, err := successor.await(ctx); err != nil {
		return err
	}
	s.say("", fmt.Sprintf("%s sent, %s arrived whole and in order, %d lost, %d repeated (and marked so)",
		commas(sent.Messages), commas(end.arrived), sent.Messages-end.arrived, end.repeats))
	if end.arrived != sent.Messages || end.repeats > 1 {
		return errors.New("one death may repeat one message and must lose none, so this is a fault in zcom")
	}
	return here.leave()
}

// An outfall is the checked end of a stream.
type outfall struct {
	ledger
	in       *zcom.Receiver
	finished bool
}

func (o *outfall) next(ctx context.Context) error {
	m, err := o.in.Next(ctx)
	if err != nil {
		return err
	}
	if o.finished = len(m.Data) == 0; o.finished {
		return nil
	}
	return o.enter(m.Data)
}

// follow waits for a message, and then takes more for a while.
func (o *outfall) follow(ctx context.Context, while time.Duration) error {
	err := o.next(ctx)
	for start := time.Now(); err == nil && time.Since(start) < while; {
		err = o.next(ctx)
	}
	return err
}

// drain takes what is queued now.
func (o *outfall) drain() error {
	for {
		m, err := o.in.TryNext()
		if errors.Is(err, zcom.ErrEmpty) {
			return nil
		} else if err != nil {
			return err
		}
		if err := o.enter(m.Data); err != nil {
			return err
		}
	}
}
