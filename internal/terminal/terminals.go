package terminal

import (
	"context"
	"encoding/binary"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// Terminals is one attachment's hold on the system's terminals. It is a queue.Feature.
type Terminals struct {
	queue.NoHooks
	core *queue.Attachment
	*shared
}

// shared is what Terminals and its Views have in common.
type shared struct {
	control *control
	states  []terminalState // One for each PTT.
	logins  Logins
}

// Logins is what terminals need of the log processor. It is an interface because package logon imports this one.
type Logins interface {
	// Require fails if the system has no log processor.
	Require() error
	// Added and Deleting run inside the change that adds or deletes a terminal. Call tell after
	// that change has been committed.
	Added(e Edit, t Ref)
	Deleting(e Edit, t Ref) (tell func(), err error)
	// IsApplication reports whether the program at addr serves an application.
	IsApplication(s View, addr msg.Addr) bool
	// RouteInput sees input or status from the terminal at h.From before the terminal's
	// receivers do. If it reports taken, the receivers must not get the message. If c is hasty,
	// RouteInput returns ErrMustWait rather than do anything that may wait.
	RouteInput(ctx context.Context, c *Client, h msg.Outgoing, data []byte) (r queue.Receipt, taken bool, err error)
}

// New returns the terminals of an attachment. SetLogins must follow.
func New(core *queue.Attachment) *Terminals {
	return &Terminals{core: core, shared: &shared{
		control: &queue.Area[control](&core.View, controlArea)[0], states: queue.Area[terminalState](&core.View, statesArea),
	}}
}

// SetLogins gives the terminals their log processor, which cannot be made before they are.
func (ts *Terminals) SetLogins(logins Logins) { ts.logins = logins }

// A View reads the terminals' tables as of one version.
type View struct {
	queue.Snapshot
	*shared
}

// An Edit is a change to the terminals' tables. Its View sees what it has written so far.
type Edit struct {
	View
	Change *queue.Edit
}

// View adds the terminals to a Snapshot.
func (ts *Terminals) View(s queue.Snapshot) View { return View{s, ts.shared} }

func (ts *Terminals) edit(e *queue.Edit) Edit { return Edit{ts.View(e.Snapshot), e} }

func get[T any](s View, p *T) T                  { return queue.Get(s.Snapshot, p) }
func set[T any](e Edit, p *T, value T)           { queue.Set(e.Change, p, value) }
func alter[T any](e Edit, p *T, change func(*T)) { queue.Alter(e.Change, p, change) }

// Inspect is queue.Attachment.Inspect with a View. The caller must have entered the attachment.
func (ts *Terminals) Inspect(look func(View) error) error {
	return ts.core.Inspect(func(s queue.Snapshot) error { return look(ts.View(s)) })
}

// Query is queue.Attachment.Query with a View.
func (ts *Terminals) Query(look func(View) error) error {
	return ts.core.Query(func(s queue.Snapshot) error { return look(ts.View(s)) })
}

// Amend is queue.Attachment.Amend with an Edit.
func (ts *Terminals) Amend(change func(Edit) error) error {
	return ts.core.Amend(func(e *queue.Edit) error { return change(ts.edit(e)) })
}

// NameOf names addr for an error message. It enters the attachment.
func (ts *Terminals) NameOf(addr msg.Addr) string {
	name := addr.String()
	_ = ts.Query(func(s View) error { name = s.NameOf(addr); return nil }) // On failure, the number serves as the name.
	return name
}

// A Client is the terminals' part of one Program.
type Client struct {
	ts          *Terminals
	p           *queue.Program
	lastSession atomic.Pointer[[]atomic.Uint64] // For each terminal ZLU; see sessionKey.
	serving     bool
	hasty       bool // It brings input for Server.Ask.
}

// NewClient returns the Client for a new Program.
func (ts *Terminals) NewClient(p *queue.Program) *Client { return &Client{ts: ts, p: p} }

// Program returns the Program that the Client is for.
func (c *Client) Program() *queue.Program { return c.p }

// Serving reports whether the Client is the monitor's, and so belongs to a Server.
func (c *Client) Serving() bool { return c.serving }

var native = binary.NativeEndian
