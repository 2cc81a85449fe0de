package queue

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// Map sends all the Program's future traffic to another address, and throws its
// backlog away.
func (p *Program) Map(to msg.Addr) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	readers := map[*reader]struct{}{p.reader: {}}
	for rc := range p.receivers {
		readers[rc.r] = struct{}{}
	}
	a := p.a
	return a.withTableLock(func() (int, error) {
		if blocker, err := p.checkSoleReader("map"); err != nil {
			return blocker, err
		}
		if err := p.checkMapping(to); err != nil {
			return nobody, err
		}
		for r := range readers {
			r.Lock()
			defer r.Unlock()
			if r.holds != holdsNothing {
				return nobody, errHeld
			}
			r.requeue()
		}
		a.queues[p.queue].mapTo.Store(uint64(to))
		a.queueStates[p.queue].Store(uint64(a.queueState(p.queue) | queueMapped)) // The commit.
		shm.CrashPoint("map.decided")
		a.remap(p.queue)
		return nobody, nil
	})
}

// checkMapping refuses an address that is bad, or that leads back to p.
func (p *Program) checkMapping(to msg.Addr) error {
	a := p.a
	if _, err := a.resolve(to); err != nil && !errs.IsIndirect(err) {
		return err
	}
	if a.leadsTo(to, p.queue) && !a.mapsTo(to, p.queue) {
		return errs.Invalid.Errorf("mapping %s to %s would send dead letters round in a loop; choose another dead-letter queue first",
			a.NameOf(p.addr), a.NameOf(to))
	}
	for hop := to; ; {
		q, id, err := a.queueAt(hop)
		switch {
		case errs.IsIndirect(err), a.Remote(hop):
			return nil
		case err != nil:
			return err
		case q == p.queue:
			return errs.Invalid.Errorf("mapping %s to %s would make a loop; unmap one of the addresses in it first",
				p.a.NameOf(p.addr), p.a.NameOf(to))
		case !id.is(queueMapped):
			return nil
		}
		hop = msg.Addr(a.queues[q].mapTo.Load())
	}
}

// Unmap gives the Program its traffic back.
func (p *Program) Unmap() error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	a := p.a
	return a.withTableLock(func() (int, error) {
		if to, _ := a.deadLetterOf(p.queue); a.leadsTo(to, p.queue) {
			return nobody, errs.Invalid.Errorf("unmapping %s would send its dead letters round in a loop; choose another dead-letter queue first", a.NameOf(p.addr))
		}
		a.queueStates[p.queue].Store(uint64(a.queueState(p.queue) &^ queueMapped)) // The commit.
		shm.CrashPoint("map.undone")
		a.remap(p.queue)
		return nobody, nil
	})
}

// remap brings the ZLU table, the senders and q's backlog into line with whether q is
// mapped. It needs the table lock, or to be recovering its holder.
func (a *Attachment) remap(q int) {
	zlu := &a.zlus[q]
	a.changedTables.Store(true)
	a.invalidateRoutes()
	if !a.queueState(q).is(queueMapped) {
		zlu.ZLTYPE, zlu.ZPOINT, zlu.ZMPZLU, zlu.ZMPZCS = tables.ZLUProgram, uint16(q), 0, 0
		return
	}
	to := msg.Addr(a.queues[q].mapTo.Load())
	zlu.ZLTYPE, zlu.ZPOINT, zlu.ZMPZLU, zlu.ZMPZCS = tables.ZLUMapped, to.Node(), to.ZLU(), uint16(to.Generation())
	a.discardBacklog(q)
}
