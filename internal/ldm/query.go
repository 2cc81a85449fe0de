package ldm

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// To read or change another node's tables, an attachment calls a queue that the node's daemon answers.
// A question may be carried out twice if that daemon dies, so a repeat must do no harm. Questions and
// answers travel as gob, which matches fields by name: add fields, but do not rename or retype them.

type question struct {
	Verb              string
	Name              string
	Addr              msg.Addr
	Role              terminal.Role
	Subscriber        queue.Subscriber
	Interface, Number int
	Config            *terminal.PortConfig
}

type answer struct {
	Kind, Code int // Of the failure, if there is one.
	Failure    string

	Addrs       []msg.Addr
	Stat        queue.QueueStat
	Subscribers []queue.Subscriber
	Terminal    *terminal.Terminal
	Tables      *Tables
	Port        *tables.Port
	Number      int
	Name        string
}

// maxQuestion is far more bytes than any question needs.
const maxQuestion = 16 << 10

// ask puts a question to a node and returns the answer. It opens an anonymous queue to call from.
func (a *Attachment) ask(ctx context.Context, node uint16, q question) (r answer, err error) {
	other, err := a.Peer(node)
	if err != nil {
		return r, err
	}
	if a.Slot() < 0 {
		return r, cmp.Or(ctx.Err(), error(errs.Invalid.New("a read-only attachment cannot ask another node; attach without ReadOnly")))
	} else if err := a.Nodes.AwaitUp(ctx, other); err != nil {
		return r, err
	}
	p, err := a.Open("", queue.OpenOptions{})
	if err != nil {
		return r, err
	}
	defer p.Close()
	var data bytes.Buffer
	if err := gob.NewEncoder(&data).Encode(q); err != nil || data.Len() > maxQuestion {
		return r, errs.Invalid.New("the request is too long to send to another node; shorten its names")
	}
	var reply *msg.Message
	for range 2 { // The first call fails as stale if the node has been cold-started.
		if reply, err = p.CallOnward(ctx, msg.Queries.On(node), data.Bytes()); !errors.Is(err, errs.Stale) {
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
		return answer{}, errs.KindOf(r.Kind).Errorf("node %d: %s", node, printable(r.Failure)).WithCode(r.Code)
	}
	return r, nil
}

func errAnswer(node uint16) error {
	return errs.Revision.Errorf("the answer of node %d cannot be read; run the same release of zcom on both", node)
}

// expected returns a field of an answer, or an error if the answer lacks the field.
func expected[T any](node uint16, value *T, err error) (T, error) {
	if err == nil && value == nil {
		err = errAnswer(node)
	}
	if err != nil {
		return *new(T), err
	}
	return *value, nil
}

// ServeQueries answers other nodes' questions until ctx ends or the system stops. The node daemon calls it.
func (a *Attachment) ServeQueries(ctx context.Context) error {
	p, err := wrapProgram(a.OpenSystem(queue.QueryQueue))
	if err != nil {
		return err
	}
	defer p.Close()
	rc, err := p.Receiver()
	for m := new(msg.Message); err == nil; {
		if err = rc.Next(ctx, m); err != nil || m.ReplyTo == 0 {
			continue
		}
		h := msg.Outgoing{Envelope: msg.Envelope{Call: m.Call}, From: p.Addr(), Exempt: true}
		// To wait for room would hold up other nodes.
		if _, failure := p.SendItem(ctx, queue.Item{To: m.ReplyTo, Header: h, Data: p.answer(ctx, m.Data), Policy: queue.SkipIfFull}); failure != nil {
			a.Count(queue.CountLostResponses, 1)
		}
		p.ReleaseLane(m.ReplyTo) // Each question comes from a new queue, so this lane will not be used again.
	}
	return err
}

// answer carries out an encoded question, which is not trusted, and returns the encoded answer.
func (p *Program) answer(ctx context.Context, encoded []byte) []byte {
	var q question
	var r answer
	var data bytes.Buffer
	err := error(errs.Revision.New("the request cannot be read; run the same release of zcom on both nodes"))
	if len(encoded) <= maxQuestion && gob.NewDecoder(bytes.NewReader(encoded)).Decode(&q) == nil {
		r, err = p.obey(ctx, &q)
	}
	if err == nil {
		err = errors.Join(gob.NewEncoder(&data).Encode(r), p.a.CheckSize(data.Len()))
	}
	if err != nil {
		r = answer{Kind: errs.Unavailable.Code, Code: errs.Unavailable.Code, Failure: err.Error()}
		if failure, ours := errors.AsType[*errs.Error](err); ours {
			r.Code = failure.Code
		}
		if i := slices.IndexFunc(errs.Portable, func(k *errs.Error) bool { return errors.Is(err, k) }); i >= 0 {
			r.Kind = errs.Portable[i].Code
		}
		data.Reset()
		_ = gob.NewEncoder(&data).Encode(r) // Numbers and a string cannot fail.
	}
	return data.Bytes()
}

func (p *Program) obey(ctx context.Context, q *question) (r answer, err error) {
	a, addr := p.a, p.a.FromWire(q.Addr)
	if a.Remote(addr) {
		return r, a.ErrRemote(addr)
	}
	switch q.Verb {
	case "lookup":
		addr, err = a.lookupHere(q.Name)
		r.Addrs = []msg.Addr{a.ToWire(addr)}
	case "name":
		r.Name = a.QueueName(addr)
	case "stat":
		r.Stat, err = a.Stat(addr)
	case "terminal":
		r.Terminal = new(terminal.Terminal)
		*r.Terminal, err = a.Terminal(addr)
	case "terminals":
		r.Addrs, err = a.Terminals.List()
	case "group":
		r.Addrs, err = a.Group(addr)
	case "tables":
		r.Tables = new(Tables)
		*r.Tables, err = a.ReadTables()
	case "port":
		r.Port = new(tables.Port)
		*r.Port, err = a.Terminals.Port(q.Interface, q.Number)
	case "set port":
		if q.Config == nil {
			return r, errs.Invalid.New("the request has no settings")
		}
		err = a.Terminals.SetPort(ctx, *q.Config)
	case "subscribers":
		r.Subscribers, err = a.Subscribers(addr, q.Role)
	case "subscribe":
		err = p.Subscribe(addr, q.Role, q.Subscriber)
	case "unsubscribe":
		err = a.Unsubscribe(addr, q.Role, q.Subscriber.Addr)
	case "subscribe pattern":
		err = a.PubSub.SubscribePattern(q.Name, q.Subscriber)
	case "unsubscribe pattern":
		err = a.PubSub.UnsubscribePattern(q.Name, q.Subscriber.Addr)
	case "retain":
		err = a.SetRetain(addr, q.Number)
	case "purge":
		r.Number, err = a.Purge(addr)
	case "watch":
		err = a.Watches.Watch(addr, q.Subscriber.Addr)
	case "unwatch":
		err = a.Watches.Unwatch(addr, q.Subscriber.Addr)
	default:
		err = errs.Revision.Errorf("this release of zcom has no request %q", q.Verb)
	}
	return r, err
}

// TablesOn is ReadTables for any node.
func (a *Attachment) TablesOn(ctx context.Context, node uint16) (Tables, error) {
	if a.Here(node) {
		return a.ReadTables()
	}
	r, err := a.ask(ctx, node, question{Verb: "tables"})
	return expected(node, r.Tables, err)
}

// TerminalsOn is Terminals.List for any node.
func (a *Attachment) TerminalsOn(ctx context.Context, node uint16) ([]msg.Addr, error) {
	if a.Here(node) {
		return a.Terminals.List()
	}
	r, err := a.ask(ctx, node, question{Verb: "terminals"})
	return r.Addrs, err
}

// PortOn is Terminals.Port for any node.
func (a *Attachment) PortOn(ctx context.Context, node uint16, iface, number int) (tables.Port, error) {
	if a.Here(node) {
		return a.Terminals.Port(iface, number)
	}
	r, err := a.ask(ctx, node, question{Verb: "port", Interface: iface, Number: number})
	return expected(node, r.Port, err)
}

// SetPortOn is Terminals.SetPort for any node.
func (a *Attachment) SetPortOn(ctx context.Context, node uint16, c terminal.PortConfig) error {
	if a.Here(node) {
		return a.Terminals.SetPort(ctx, c)
	}
	_, err := a.ask(ctx, node, question{Verb: "set port", Config: &c})
	return err
}

// askAbout asks addr's node, for a call that takes no context.
func (a *Attachment) askAbout(addr msg.Addr, q question) (answer, error) {
	q.Addr = addr
	return a.ask(context.Background(), addr.Node(), q)
}

// printable replaces the control characters in another node's text, so that it is safe to print on a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsGraphic(r) {
			return r
		}
		return utf8.RuneError
	}, text)
}
