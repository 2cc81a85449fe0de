package ldm

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/tables"
)

// A Save is a saved system, ready to be restored.
type Save struct {
	file   *saved.File
	config *tables.Block
}

// ParseSave checks the contents of the save at path.
func ParseSave(path string, data []byte) (*Save, error) {
	file, err := saved.Parse(data)
	if err != nil {
		return nil, ErrInvalid.because(fmt.Errorf("save %q: %w", path, err))
	}
	config, err := tables.ReadImage(bytes.NewReader(file.Image), path)
	if err != nil {
		return nil, ErrInvalid.because(fmt.Errorf("the tables in a save: %w", err))
	}
	return &Save{file, config}, nil
}

// Pool returns the bytes in the buffer pool that Restore will make.
func (s *Save) Pool() int { return int(s.config.Header().HBPSIZE) }

// SetPool changes that. A Max-Message that was half the pool, as by default, stays so.
func (s *Save) SetPool(size uint32) {
	h, settings := s.config.Header(), s.config.Settings()
	if settings.MaxMessage == h.HBPSIZE/2 {
		settings.MaxMessage = size / 2
	}
	h.HBPSIZE = size
}

// RestoredFrom reports whether the system was made by Restore from s.
func (a *Attachment) RestoredFrom(s *Save) bool { return a.control.origin == s.file.ID }

// Restore is Create for a save. The system appears only once it is whole. If its messages
// do not fit in the pool, the error matches ErrFull.
func Restore(at Location, s *Save, group int) error {
	return createWith(at, s.config, group, func(v *view) error {
		a := &Attachment{view: *v, Location: at, self: &v.slots[0], outlets: map[*outlet]struct{}{}}
		a.notices.a = a
		if err := a.measure(); err != nil {
			return err
		}
		return a.restore(s.file)
	})
}

func errUnsound(what string) error {
	return ErrInvalid.because(fmt.Errorf("the save has the right checksum, but %s; use another copy", what))
}

// restore works in slot 0, and leaves that as it was. Nobody else can see the segment yet.
func (a *Attachment) restore(f *saved.File) error {
	if len(f.Programs) != len(a.zlus) || len(f.Circuits) != len(a.circuits) || len(f.Logins) != len(a.rcbs) || len(f.Nodes) != len(a.peers) {
		return errUnsound("its state does not match its tables")
	}
	a.begin()
	a.control.origin = f.ID
	a.forgetProcesses()
	for i, name := range counterNames {
		a.control.counters[i].Store(f.Counters[name])
	}
	for q := range f.Programs {
		a.restoreProgram(q, &f.Programs[q])
	}
	for i, c := range f.Circuits {
		a.circuits[i].session.Store(c.Session)
		a.circuits[i].turn.Store(c.Turn)
	}
	for i, l := range f.Logins {
		a.rcbs[i] = rcb{serial: l.Serial, session: l.Session, unsolicited: tables.QueueHeader{QLIMIT: l.Limit, QMMAX: l.Peak, QTMSG: l.Total}}
		copy(a.rcbs[i].work[:], l.Work)
		if w := &a.block.WGTA()[i]; w.RCB != 0 {
			w.RCB = uint32(a.rcbOffset(i))
		}
	}
	if err := errors.Join(a.restoreNodes(f.Nodes), a.restoreLists(f.Audiences)); err != nil {
		return err
	}
	if err := a.restoreMessages(f); err != nil {
		return err
	}
	for q, p := range f.Programs {
		a.queues[q].total.Store(p.Total)
	}
	for q, p := range f.Programs {
		if p.Open && p.Anonymous { // Its owner has ended, and senders who asked are told so.
			a.retire(q)
		}
	}
	a.notices.close()
	return nil
}

// forgetProcesses takes out of the tables what they said of processes and connections.
func (v *view) forgetProcesses() {
	h := v.block.Header()
	h.HCSTATE, h.HCSWAIT, h.HNWAIT, h.HNDPID = min(h.HCSTATE, 0), 0, 0, 0
	v.standDown()
	for i := range v.peers {
		v.peers[i].turn(false, [maxLinks]bool{})
		v.peers[i].entry.Flags &^= tables.NodeAwaited
	}
}

func (v *view) restoreProgram(q int, p *saved.Program) {
	id, zlu, header := ident(p.Generation)<<32, &v.zlus[q], &v.queues[q]
	if v.idents[q].Store(uint64(id)); !p.Open {
		*zlu = tables.ZLU{}
		return
	}
	for flag, on := range map[ident]bool{identOpen: true, identAnonymous: p.Anonymous, identTopic: p.Topic, identMapped: p.Mapped} {
		if on {
			id |= flag
		}
	}
	if !p.Anonymous {
		id |= nameHash(tables.Text(zlu.ZLNAME[:]))
	}
	zlu.ZOWNER, zlu.ZCLOCK = 0, machineClock()+zlu.ZTIMER
	header.mapTo.Store(p.MappedTo)
	header.limit.Store(p.Limit)
	header.narrowed.Store(p.Narrowed)
	header.peak.Store(p.Peak)
	header.missed.Store(p.Missed)
	v.idents[q].Store(uint64(id))
}

// restoreNodes makes the system the same incarnation, so that other nodes see only a pause.
func (v *view) restoreNodes(nodes []saved.Node) error {
	for i, n := range nodes {
		p := &v.peers[i]
		p.incarnation.Store(n.Incarnation)
		p.maxMessage.Store(n.MaxMessage)
		p.refusedHere.Store(n.RefusedHere)
		p.refusedThere.Store(n.RefusedThere)
		for _, t := range n.Tallies {
			if i == 0 || t.Lane < 0 || t.Lane >= remoteLanes {
				return errUnsound("it has a tally for no lane")
			}
			v.talliesOf(p)[t.Lane].serial.Store(t.Serial)
			v.talliesOf(p)[t.Lane].word.Store(uint64(t.Of)<<32 | uint64(t.Next))
		}
	}
	// If the save has been restored before, other nodes have seen serials beyond its own, and
	// would take new messages for old. None was given out as fast as the clock runs.
	v.home().inherited = nodes[0].Serial | 1
	v.home().serials.Store(max(nodes[0].Serial, uint64(wallTime(time.Now()))) &^ 1)
	return nil
}

func (a *Attachment) restoreLists(audiences []saved.Audience) error {
	members := map[saved.Place][]Subscriber{}
	for _, list := range audiences {
		for _, m := range list.Members {
			members[list.Of] = append(members[list.Of], Subscriber{Addr: Addr(m.Addr), Lossy: m.Lossy})
		}
	}
	for of, list := range a.lists() {
		if *list = 0; len(members[of]) == 0 {
			continue
		} else if len(members[of]) > maxShared {
			return errUnsound("it has too many receivers in a list")
		}
		if err := a.record(func(e *edit) error { return e.setList(list, members[of]) }); err != nil {
			return err
		}
	}
	return nil
}
