package ldm

import (
	"context"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// Plan places the run-time areas after b's tables, records that in its header, and returns them in memory order.
func Plan(b *tables.Block) ([]tables.Area, error) { return assembly.Plan(b) }

// SizedTables returns the tables of a system that has no answer file, with that many bytes of pool and program ZLUs.
// If there can be no such system the error matches errs.Invalid.
func SizedTables(pool, queues int) (*tables.Block, error) { return assembly.SizedTables(pool, queues) }

// Create makes a system from config, for its owner and for group, which may be shm.Private.
// If one is there already the error matches errs.Exists.
func Create(at queue.Location, config *tables.Block, group int) error {
	return assembly.Create(at, config, group)
}

// Restore is Create for a save. If its messages do not fit in the pool, the error matches errs.Full.
func Restore(at queue.Location, s *queue.Save, group int) error {
	return assembly.Restore(at, s, group)
}

// Attach joins a running system, and recovers any dead process that it finds.
func Attach(at queue.Location) (*Attachment, error) { return wrapAttachment(assembly.Attach(at)) }

// Observe looks at a running system without joining it. It cannot write.
func Observe(at queue.Location) (*Attachment, error) { return wrapAttachment(assembly.Observe(at)) }

// AttachOrMake is Attach, but first calls create if the system is absent.
func AttachOrMake(at queue.Location, create func() error) (a *Attachment, created bool, err error) {
	core, created, err := assembly.AttachOrMake(at, create)
	a, err = wrapAttachment(core, err)
	return a, created, err
}

// AttachOrCreate is Attach, but first makes the system from config if it is absent.
func AttachOrCreate(at queue.Location, config func() *tables.Block, group int) (a *Attachment, created bool, err error) {
	return AttachOrMake(at, func() error { return Create(at, config(), group) })
}

// Tables returns the configuration tables, which are valid until Close.
func (a *Attachment) Tables() *tables.Block { return a.LendTables() }

// Open creates the queue called name, or resumes it. An empty name makes an
// anonymous queue, which ends with the Program.
func (a *Attachment) Open(name string, opts queue.OpenOptions) (*Program, error) {
	return wrapProgram(a.Attachment.Open(name, opts))
}

// ServeTerminals returns the monitor's terminal.Server, and the output that is spooled.
func (a *Attachment) ServeTerminals() (*terminal.Server, []terminal.Spooled, error) {
	p, err := wrapProgram(a.OpenSystem(queue.OutputQueue))
	if err != nil {
		return nil, nil, err
	}
	return p.Terminals.Serve()
}

// ServeDelayed runs delay.Delays.Serve for the monitor.
func (a *Attachment) ServeDelayed(ctx context.Context) error { return a.Delays.Serve(ctx) }

// primaryOf maps a terminal's aliases to it, so that delayed messages to any of them keep one order.
func (a *Attachment) primaryOf(addr msg.Addr) msg.Addr {
	var primary terminal.Ref
	if !a.IsDevice(addr) || a.Terminals.Query(func(s terminal.View) (err error) { primary, err = s.Primary(addr); return err }) != nil {
		return addr
	}
	return primary.Addr
}
