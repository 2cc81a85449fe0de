package driver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/tables"
)

const (
	// handshakeTime is what a listener allows for all the layers of a handshake together.
	handshakeTime = 10 * time.Second
	rebindTime    = time.Second
)

// A listener drives the endpoints that have one listener ID. Their calls come
// through doors, which it may share with other listeners.
type listener struct {
	doors     *doors
	socket    bool // Its endpoints are SOCKET names.
	timeout   time.Duration
	endpoints []*endpoint
	hosts     hosts

	unbound []string // Addresses that it has yet to get. Open's, and then Run's,
	joined  []*door  // as this is.

	running chan struct{} // Closed once ctx and board are set.
	ctx     context.Context
	board   Board

	mu       sync.Mutex
	calls    sync.WaitGroup   // Is added to only under mu while ctx lasts, or by Run.
	problems map[string]error // By address.
}

// An endpoint is a BCAMAPPL name or an access point.
type endpoint struct {
	*tables.Endpoint
	listener     *listener
	address      string
	partners     []*partner // A BCAMAPPL's.
	associations []int      // An access point's circuits.
}

func (e *endpoint) name() string { return tables.Text(e.Name[:]) }

// defaulted reports whether nobody chose its port.
func (e *endpoint) defaulted() bool {
	return e.Kind == tables.EndpointAccessPoint && e.ListenerPort == 0
}

func (r *Rack) openListener(index int, port *tables.Port) (Driver, error) {
	l := &listener{
		doors: &r.doors, socket: port.Framing == tables.FramingUSP, timeout: timeoutOf(port),
		running: make(chan struct{}), problems: map[string]error{},
	}
	byNumber := map[int]*endpoint{}
	for i := range r.endpoints {
		if record := &r.endpoints[i]; int(record.Port) == index {
			e := &endpoint{Endpoint: record, listener: l, address: tables.Text(record.Address[:]), associations: []int{}}
			l.endpoints, byNumber[i+1] = append(l.endpoints, e), e
			if e.address != "" && !slices.Contains(l.unbound, e.address) {
				l.unbound = append(l.unbound, e.address)
			}
		}
	}
	for circuit := range r.lterms {
		lterm := &r.lterms[circuit]
		switch e := byNumber[int(lterm.Endpoint)]; {
		case e == nil:
		case lterm.Kind == tables.LTERMAssociation:
			e.associations = append(e.associations, circuit)
		case lterm.Kind == tables.LTERMPlain:
			e.partners = append(e.partners, &partner{
				LTERM: lterm, identity: ttgen.IdentityOf(lterm), circuit: circuit, endpoint: e, host: l.hosts.add(tables.Text(lterm.Host[:])),
			})
		}
	}
	return l, l.bind()
}

func (l *listener) patience() time.Duration { return min(l.timeout, handshakeTime) }

// bind tries for the addresses that it lacks. The error is one of ErrDefaultPort only
// if all the failures are.
func (l *listener) bind() error {
	var chosen, defaulted []error
	l.unbound = slices.DeleteFunc(l.unbound, func(address string) bool {
		here := slices.DeleteFunc(slices.Clone(l.endpoints), func(e *endpoint) bool { return e.address != address })
		d, err := l.doors.join(address, here)
		switch i := slices.IndexFunc(here, func(e *endpoint) bool { return !e.defaulted() }); {
		case err == nil:
			l.joined = append(l.joined, d)
		case i >= 0:
			err = fmt.Errorf("%s: %w", here[i].name(), err)
			chosen = append(chosen, err)
		default:
			err = fmt.Errorf("%s: %w, and %w", here[0].name(), ErrDefaultPort, err)
			defaulted = append(defaulted, err)
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		l.problems[address] = err
		return err == nil
	})
	if failures := slices.Concat(chosen, defaulted); len(failures) > 0 {
		return failures[0]
	}
	return nil
}

// report records how one address fares, and tells the board how they all do.
func (l *listener) report(address string, problem error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.problems[address] = problem
	var all []string
	for _, err := range l.problems {
		if err != nil {
			all = append(all, err.Error())
		}
	}
	if slices.Sort(all); len(all) > 0 {
		problem = errors.New(strings.Join(all, "; "))
	}
	if l.ctx.Err() == nil {
		l.board.Report(problem)
	}
}

func (l *listener) Run(ctx context.Context, board Board) {
	l.ctx, l.board = ctx, board
	l.hosts.refresh(ctx, l.hosts.all)
	close(l.running)
	for _, e := range l.endpoints {
		for _, p := range e.partners {
			if p.PartnerPort != 0 {
				l.calls.Go(p.keepCalling)
			}
		}
	}
	for len(l.unbound) > 0 {
		if sleep(ctx, rebindTime); ctx.Err() != nil {
			break
		}
		_ = l.bind() // It leaves its failures for report.
		l.report("", nil)
	}
	<-ctx.Done()
	for _, d := range l.joined {
		l.doors.leave(d, l)
	}
	l.mu.Lock() // After this, hold sees that ctx has ended.
	l.problems = map[string]error{}
	l.mu.Unlock()
	l.calls.Wait()
	l.hosts.lookups.Wait()
}

// hold keeps Run from returning until release, unless it is ending already.
func (l *listener) hold() bool {
	<-l.running
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.calls.Add(1)
	return true
}

func (l *listener) release() { l.calls.Done() }

// seat gets a caller one of circuits, and returns what serves it, or nil.
func (l *listener) seat(c *conn, circuits []int, a answer) (serve func()) {
	if !l.hold() {
		if a.refuse != nil {
			a.refuse()
		}
		c.part(l.board.Drain(), nil)
		return nil
	}
	if c.seat(l.ctx, l.board, Call{Circuits: circuits}, a) != nil {
		l.release()
		return nil
	}
	return func() {
		defer l.release()
		c.serve()
	}
}

// reject counts a failed handshake as this listener's.
func (l *listener) reject(c *conn, why error) {
	<-l.running
	c.reject(l.ctx, l.board, why)
}
