package driver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/tables"
)

// doors are the addresses that a system's listeners have open.
type doors struct {
	mu   sync.Mutex
	open map[string]*door
}

// A door is one address, and is open while any listener has an endpoint there. A
// call is the door's until it has named an endpoint, and then that one's listener's.
type door struct {
	address  string
	socket   bool
	patience time.Duration
	// endpoints is never empty, and is replaced under doors.mu. The last listener's stay.
	endpoints atomic.Pointer[[]*endpoint]

	shut context.CancelFunc
	done chan struct{}
}

// join puts one listener's endpoints behind the door at address, opening it if need be.
func (ds *doors) join(address string, endpoints []*endpoint) (*door, error) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	l := endpoints[0].listener
	if d := ds.open[address]; d != nil {
		others := *d.endpoints.Load()
		if d.socket || l.socket {
			return nil, fmt.Errorf("%s has %s too, and a SOCKET name shares with nothing; choose another LISTENER-PORT", others[0].name(), address)
		}
		d.endpoints.Store(new(slices.Concat(others, endpoints)))
		return d, nil
	}
	lobby, err := openLobby(address, l.timeout)
	if err != nil {
		return nil, err
	}
	ctx, shut := context.WithCancel(context.Background())
	d := &door{address: address, socket: l.socket, patience: l.patience(), shut: shut, done: make(chan struct{})}
	d.endpoints.Store(&endpoints)
	if ds.open == nil {
		ds.open = map[string]*door{}
	}
	ds.open[address] = d
	go func() {
		defer close(d.done)
		lobby.run(ctx, d.report, d.shed, func(c *conn) func() {
			defer c.begin(ctx, d.patience)()
			if d.socket {
				return d.admitSocket(c)
			}
			return d.admitTransport(c)
		})
	}()
	return d, nil
}

// leave takes a listener's endpoints away. If they were the last, it frees the address.
func (ds *doors) leave(d *door, l *listener) {
	ds.mu.Lock()
	rest := slices.DeleteFunc(slices.Clone(*d.endpoints.Load()), func(e *endpoint) bool { return e.listener == l })
	if len(rest) > 0 {
		d.endpoints.Store(&rest)
		ds.mu.Unlock()
		return
	}
	delete(ds.open, d.address)
	ds.mu.Unlock()
	d.shut()
	<-d.done
}

func (d *door) report(problem error) {
	for _, e := range *d.endpoints.Load() {
		<-e.listener.running
		e.listener.report(d.address, problem)
	}
}

func (d *door) shed() {
	l := d.keeper()
	<-l.running
	l.board.Drain().shed()
}

// keeper returns the listener that answers for calls that name no endpoint: that of
// the first to be defined.
func (d *door) keeper() *listener {
	return slices.MinFunc(*d.endpoints.Load(), func(a, b *endpoint) int { return int(a.Port) - int(b.Port) }).listener
}

// admitSocket matches a caller to a PTERM by where it calls from.
func (d *door) admitSocket(c *conn) (serve func()) {
	e := (*d.endpoints.Load())[0]
	partners, err := e.socketPartners(c.peer)
	if err != nil {
		e.listener.reject(c, refusal{error: err})
		return nil
	}
	return e.listener.seat(c, circuitsOf(partners), answer{accept: func(circuit int) (frame.Codec, error) {
		return partners[slices.IndexFunc(partners, func(p *partner) bool { return p.circuit == circuit })].usp(), nil
	}})
}

// admitTransport sends a call over RFC 1006 on by its called T-selector.
func (d *door) admitTransport(c *conn) (serve func()) {
	request, err := c.request()
	if err != nil {
		d.keeper().reject(c, err)
		return nil
	}
	called := slices.DeleteFunc(slices.Clone(*d.endpoints.Load()), func(e *endpoint) bool {
		return !bytes.Equal(e.Transport.Bytes(), request.Called)
	})
	switch {
	case len(called) == 0:
		d.keeper().reject(c, unknown(request, "nothing that is running here has that one, so check its name and TSEL-FORMAT"))
		return nil
	case called[0].Kind == tables.EndpointAccessPoint:
		return associate(c, request, slices.DeleteFunc(called, func(e *endpoint) bool { return e.Kind != tables.EndpointAccessPoint }))
	}
	e := called[0]
	named := slices.DeleteFunc(slices.Clone(e.partners), func(p *partner) bool { return !bytes.Equal(p.Selector.Bytes(), request.Calling) })
	partners := e.listener.at(c.peer.Addr(), named)
	if len(partners) == 0 {
		e.listener.reject(c, unknown(request, e.name()+" has no PTERM of that name on that host, so define one"))
		return nil
	}
	if err := checkAlike(partners); err != nil {
		e.listener.reject(c, unknown(request, err.Error()))
		return nil
	}
	return e.listener.seat(c, circuitsOf(partners), confirm(request))
}

// associate takes a call through the upper layers, to one of the access points that have its T-selector.
func associate(c *conn, request *osi.Request, points []*endpoint) (serve func()) {
	addresses := make([]osi.Address, len(points))
	for i, e := range points {
		addresses[i] = osi.Address{Session: e.Session.Bytes(), Presentation: e.Presentation.Bytes(), AEQ: e.AEQ}
	}
	var association *osi.Association
	transport, err := request.Accept()
	if err == nil {
		association, err = transport.ReadAssociation(addresses)
	}
	if errors.Is(err, osi.ErrRefused) {
		err = refusal{error: fmt.Errorf("at T-selector %s: %w", hex(request.Called), err)}
	}
	if err != nil {
		points[0].listener.reject(c, err)
		return nil
	}
	e := points[association.Index]
	return e.listener.seat(c, e.associations, answer{
		accept: func(int) (frame.Codec, error) { return association.Accept() },
		refuse: func() { _ = association.Refuse() }, // Closing follows in any case.
	})
}
