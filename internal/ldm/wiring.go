package ldm

import (
	"slices"
	"strconv"

	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/delay"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/logon"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/watch"
	"github.com/zcomrt/zcom/tables"
)

var assembly = queue.Assembly{
	Areas: func(b *tables.Block) []tables.Area {
		return slices.Concat(terminal.Areas(b), logon.Areas(b), remote.Areas(b), delay.Areas(), pubsub.Areas(b), watch.Areas(b), archive.Areas())
	},
	Wire: wire,
}

// An Attachment is one process's hold on a system: the core's, and each feature's.
type Attachment struct {
	*queue.Attachment
	Terminals *terminal.Terminals
	Logons    *logon.Logons
	Nodes     *remote.Nodes
	Delays    *delay.Delays
	PubSub    *pubsub.PubSub
	Watches   *watch.Watches
	Archives  *archive.Archives
}

// wiring is an Attachment as the core sees it.
type wiring struct {
	a        *Attachment
	features []queue.Feature
}

func wire(core *queue.Attachment) queue.Wiring {
	a := &Attachment{Attachment: core, Terminals: terminal.New(core), Nodes: remote.New(core), PubSub: pubsub.New(core), Watches: watch.New(core)}
	a.Delays = delay.New(core, a.primaryOf)
	a.Archives = archive.New(core, a.PubSub)
	a.Logons = logon.New(core, a.Terminals)
	a.Terminals.SetLogins(a.Logons)
	return &wiring{a, []queue.Feature{a.Terminals, a.Logons, a.Nodes, a.Delays, a.PubSub, a.Watches, a.Archives}}
}

func (w *wiring) Features() []queue.Feature { return w.features }

func (w *wiring) Extend(core *queue.Program) queue.Extension {
	p := &Program{Program: core, a: w.a, Terminals: w.a.Terminals.NewClient(core)}
	p.Logons = w.a.Logons.Client(p.Terminals)
	return p
}

func (w *wiring) Routes(s queue.Snapshot, addr msg.Addr) bool {
	return addr == msg.LogProcessor || w.a.Terminals.View(s).Exists(addr)
}

func (w *wiring) NameOf(s queue.Snapshot, addr msg.Addr) string {
	if addr == msg.LogProcessor {
		return strconv.Quote(logon.Name)
	} else if view := w.a.Terminals.View(s); view.Exists(addr) {
		if t, err := view.Find(addr); err == nil {
			return view.Label(t)
		}
	}
	return ""
}

func (w *wiring) CheckName(name string) error {
	if w.a.featureNamed(name) != 0 {
		return errs.Exists.Errorf("%q is the name of an LTERM, an access point or the log processor; open a queue of another name", name)
	}
	return nil
}

func (w *wiring) Receivers(s queue.Snapshot, topic msg.Addr, list []queue.Subscriber) ([]queue.Subscriber, bool, error) {
	return w.a.PubSub.Receivers(s, topic, list)
}

func (w *wiring) Inlet(addr msg.Addr) queue.Inlet { return w.a.PubSub.Inlet(addr) }

func (w *wiring) Remind(at int64) { w.a.Delays.Remind(at) }

// A Program is a queue.Program with each feature's part.
type Program struct {
	*queue.Program
	Terminals *terminal.Client
	Logons    logon.Client
	a         *Attachment
}

// Attachment returns what the Program was opened on.
func (p *Program) Attachment() *Attachment { return p.a }

// Taken is part of queue.Extension.
func (p *Program) Taken(m *msg.Message) { p.Terminals.Taken(m) }

func wrapAttachment(core *queue.Attachment, err error) (*Attachment, error) {
	if err != nil {
		return nil, err
	}
	return core.Wiring().(*wiring).a, nil
}

func wrapProgram(core *queue.Program, err error) (*Program, error) {
	if err != nil {
		return nil, err
	}
	return core.Extension().(*Program), nil
}
