package ldm

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom/tables"
)

// To read or change another node's tables is to make a Call to a queue that its daemon
// answers. A question may be answered twice, if that daemon dies, so each is idempotent.
// Both travel as gob, which goes by these fields' names: they may be added to, not changed.

type question struct {
	Verb              string
	Name              string
	Addr              Addr
	Role              Role
	Subscriber        Subscriber
	Interface, Number int
	Config            *PortConfig
}

type answer struct {
	Kind, Code int // Of the failure, if there is one.
	Failure    string

	Addrs       []Addr
	Stat        QueueStat
	Subscribers []Subscriber
	Terminal    *Terminal
	Tables      *Tables
	Port        *tables.Port
}

// maxQuestion is far more than any needs.
const maxQuestion = 16 << 10

func (v *view) queryQueue() int { return len(v.queues) - 4 }

// ask returns a node's answer. It opens an anonymous queue for the while.
func (a *Attachment) ask(ctx context.Context, node uint16, q question) (r answer, err error) {
	other, err := a.peerNumbered(node)
	if err != nil {
		return r, err
	}
	if err := a.awaitNode(ctx, other); err != nil {
		return r, err
	}
	p, err := a.Open("", OpenOptions{})
	if err != nil {
		return r, err
	}
	defer p.Close()
	var data bytes.Buffer
	if err := gob.NewEncoder(&data).Encode(q); err != nil || data.Len() > maxQuestion {
		return r, Invalid("the request is too long to send to another node; shorten its names")
	}
	var reply *Message
	for range 2 { // The node may prove to have been cold-started.
		l := letter{from: p.addr, size: data.Len(), onward: true}
		if reply, err = p.call(ctx, queries.on(node), &l, data.Bytes()); !errors.Is(err, ErrStale) {
			break
		}
	}
	if err != nil {
		return r, err
	}
	if err := gob.NewDecoder(bytes.NewReader(reply.Data)).Decode(&r); err != nil {
		return answer{}, errAnswer(node)
	}
	if r.Code != 0 {
		return answer{}, kindOf(r.Kind).because(fmt.Errorf("node %d: %s", node, printable(r.Failure))).coded(r.Code)
	}
	return r, nil
}

func errAnswer(node uint16) error {
	return ErrRevision.because(fmt.Errorf("the answer of node %d cannot be read; run the same release of zcom on both", node))
}

// expected returns what an answer should have had.
func expected[T any](node uint16, value *T, err error) (T, error) {
	if err == nil && value == nil {
		err = errAnswer(node)
	}
	if err != nil {
		return *new(T), err
	}
	return *value, nil
}

// awaitNode waits until a node is up or down, if it is neither yet.
func (a *Attachment) awaitNode(ctx context.Context, p *peer) error {
	defer a.keepMapped()
	for start := clock(); ; {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := a.enter(false); err != nil {
			return err
		}
		if a.slot == observer {
			a.life.RUnlock()
			return Invalid("a read-only attachment cannot ask another node; attach without ReadOnly")
		}
		turned, stir := a.listen(&a.queues[a.remoteQueue()].room), a.listen(&a.stir)
		flags, left := p.flags(), a.timeoutOf(p)-(clock()-start)
		a.life.RUnlock()
		switch {
		case flags&tables.NodeUp != 0:
			return nil
		case flags&tables.NodeAwaited == 0 || left <= 0:
			return p.errDown()
		}
		a.sleep(ctx, min(left, time.Second), turned, stir)
	}
}

func (a *Attachment) serveQueries(ctx context.Context) error {
	p, err := a.systemProgram(a.queryQueue())
	if err != nil {
		return err
	}
	defer p.Close()
	rc, err := p.Receiver()
	for m := new(Message); err == nil; {
		if err = rc.Next(ctx, m); err != nil || m.replyTo == 0 {
			continue
		}
		data := p.answer(ctx, m.Data)
		l := letter{Envelope: Envelope{call: m.call}, from: p.addr, size: len(data), exempt: true}
		if _, failure := p.attempt(m.replyTo, &l, data); failure != nil { // To wait would hold up other nodes.
			a.count(countLostResponses, 1)
		}
		if b, closed := p.post.lock(m.replyTo); closed == nil { // Each question has a queue of its own.
			b.release()
			b.unlock()
		}
	}
	return err
}

// answer carries out an encoded question, which may be anything.
func (p *Program) answer(ctx context.Context, encoded []byte) []byte {
	var q question
	var r answer
	var data bytes.Buffer
	err := error(ErrRevision.because(errors.New("the request cannot be read; run the same release of zcom on both nodes")))
	if len(encoded) <= maxQuestion && gob.NewDecoder(bytes.NewReader(encoded)).Decode(&q) == nil {
		r, err = p.obey(ctx, &q)
	}
	if err == nil {
		err = errors.Join(gob.NewEncoder(&data).Encode(r), p.a.checkSize(data.Len()))
	}
	if err != nil {
		r = answer{Kind: ErrUnavailable.Code, Code: ErrUnavailable.Code, Failure: err.Error()}
		if failure, ours := errors.AsType[*Error](err); ours {
			r.Code = failure.Code
		}
		if i := slices.IndexFunc(kinds, func(k *Error) bool { return errors.Is(err, k) }); i >= 0 {
			r.Kind = kinds[i].Code
		}
		data.Reset()
		_ = gob.NewEncoder(&data).Encode(r) // Numbers and a string cannot fail.
	}
	return data.Bytes()
}

func (p *Program) obey(ctx context.Context, q *question) (r answer, err error) {
	a, addr := p.a, p.a.atHome(q.Addr)
	if a.remote(addr) {
		return r, a.elsewhere(addr)
	}
	switch q.Verb {
	case "lookup":
		addr, err = a.lookupHere(q.Name)
		r.Addrs = []Addr{a.abroad(addr)}
	case "stat":
		r.Stat, err = a.Stat(addr)
	case "terminal":
		r.Terminal = new(Terminal)
		*r.Terminal, err = a.Terminal(addr)
	case "terminals":
		r.Addrs, err = a.Terminals()
	case "group":
		r.Addrs, err = a.Group(addr)
	case "tables":
		r.Tables = new(Tables)
		*r.Tables, err = a.ReadTables()
	case "port":
		r.Port = new(tables.Port)
		*r.Port, err = a.Port(q.Interface, q.Number)
	case "set port":
		if q.Config == nil {
			return r, Invalid("the request has no settings")
		}
		err = a.SetPort(ctx, *q.Config)
	case "subscribers":
		r.Subscribers, err = a.Subscribers(addr, q.Role)
	case "subscribe":
		err = p.Subscribe(addr, q.Role, q.Subscriber)
	case "unsubscribe":
		err = a.unsubscribe(addr, q.Role, q.Subscriber.Addr)
	default:
		err = ErrRevision.because(fmt.Errorf("this release of zcom has no request %q", q.Verb))
	}
	return r, err
}

// here reports whether node is this one.
func (v *view) here(node uint16) bool { return node == 0 || node == v.node }

// TablesOn is ReadTables for any node.
func (a *Attachment) TablesOn(ctx context.Context, node uint16) (Tables, error) {
	if a.here(node) {
		return a.ReadTables()
	}
	r, err := a.ask(ctx, node, question{Verb: "tables"})
	return expected(node, r.Tables, err)
}

// TerminalsOn is Terminals for any node.
func (a *Attachment) TerminalsOn(ctx context.Context, node uint16) ([]Addr, error) {
	if a.here(node) {
		return a.Terminals()
	}
	r, err := a.ask(ctx, node, question{Verb: "terminals"})
	return r.Addrs, err
}

// PortOn is Port for any node.
func (a *Attachment) PortOn(ctx context.Context, node uint16, iface, number int) (tables.Port, error) {
	if a.here(node) {
		return a.Port(iface, number)
	}
	r, err := a.ask(ctx, node, question{Verb: "port", Interface: iface, Number: number})
	return expected(node, r.Port, err)
}

// SetPortOn is SetPort for any node.
func (a *Attachment) SetPortOn(ctx context.Context, node uint16, c PortConfig) error {
	if a.here(node) {
		return a.SetPort(ctx, c)
	}
	_, err := a.ask(ctx, node, question{Verb: "set port", Config: &c})
	return err
}

// askAbout asks addr's node, for a call that takes no context.
func (a *Attachment) askAbout(addr Addr, q question) (answer, error) {
	q.Addr = addr
	return a.ask(context.Background(), addr.Node(), q)
}
