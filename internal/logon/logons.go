package logon

import (
	"encoding/binary"
	"structs"
	"sync"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// Name is the log processor's name. Its address, msg.LogProcessor, has no queue: a sender
// runs the command itself, so the command is done when Send returns.
const Name = "LOGI"

// An rcb is a routing control block: what a terminal that can log in needs at run
// time. There is one for each WGTA entry, and it changes through the journal.
type rcb struct {
	_           structs.HostLayout
	serial      uint32 // Raised at each login and logout.
	session     uint32 // The session that the login and work belong to; 0 if none, or on a loopback port.
	unsolicited tables.QueueHeader
	work        [448]byte // For the application's own use.
}

// This fails to compile if the size changes.
var _ [512]byte = [unsafe.Sizeof(rcb{})]byte{}

const rcbArea = "Routing control blocks"

// Areas lists the run-time areas that the log processor needs.
func Areas(b *tables.Block) []tables.Area {
	return []tables.Area{queue.NewArea[rcb](rcbArea, len(b.WGTA()))}
}

// Logons is one attachment's hold on the log processor. It is a queue.Feature, and a terminal.Logins.
type Logons struct {
	queue.NoHooks
	core      *queue.Attachment
	terminals *terminal.Terminals
	rcbs      []rcb      // One for each LTT, or none.
	amending  sync.Mutex // See amendLogin.
}

// New returns the log processor of an attachment.
func New(core *queue.Attachment, terminals *terminal.Terminals) *Logons {
	return &Logons{core: core, terminals: terminals, rcbs: queue.Area[rcb](&core.View, rcbArea)}
}

// Present reports whether the system was made with the log processor's tables.
func (lp *Logons) Present() bool { return len(lp.rcbs) > 0 }

// Require fails unless the log processor is Present.
func (lp *Logons) Require() error {
	if lp.Present() {
		return nil
	}
	return errs.Invalid.Errorf("system %q has no log processor; "+
		"give its answer file an Application and terminals, and start it anew", lp.core.System)
}

// A Client is the log processor's part of one Program.
type Client struct {
	lp        *Logons
	terminals *terminal.Client
	p         *queue.Program
}

// Client returns the Client for c's Program.
func (lp *Logons) Client(c *terminal.Client) Client { return Client{lp, c, c.Program()} }

// A view reads the log processor's tables as of one version.
type view struct {
	terminal.View
	rcbs []rcb
}

// An edit is a change to the log processor's tables. Its view sees what it has written so far.
type edit struct {
	view
	Change *queue.Edit
}

func (lp *Logons) view(s queue.Snapshot) view { return view{lp.terminals.View(s), lp.rcbs} }
func (lp *Logons) edit(e *queue.Edit) edit    { return edit{lp.view(e.Snapshot), e} }

func get[T any](s view, p *T) T                  { return queue.Get(s.Snapshot, p) }
func set[T any](e edit, p *T, value T)           { queue.Set(e.Change, p, value) }
func alter[T any](e edit, p *T, change func(*T)) { queue.Alter(e.Change, p, change) }

func (lp *Logons) query(look func(view) error) error {
	return lp.core.Query(func(s queue.Snapshot) error { return look(lp.view(s)) })
}

func (lp *Logons) amend(change func(edit) error) error {
	return lp.core.Amend(func(e *queue.Edit) error { return change(lp.edit(e)) })
}

var native = binary.NativeEndian
