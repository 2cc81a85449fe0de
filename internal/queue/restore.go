package queue

import (
	"bytes"
	"iter"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/tables"
)

// A Save is a saved system, ready to be restored.
type Save struct {
	file   *saved.File
	config *tables.Block
	folder string
}

// ParseSave checks the contents of the save at path.
func ParseSave(path string, data []byte) (*Save, error) {
	file, err := saved.Parse(data)
	if err != nil {
		return nil, errs.Invalid.Errorf("save %q: %w", path, err)
	}
	return NewSave(path, file)
}

// NewSave is ParseSave for contents that have been checked.
func NewSave(path string, file *saved.File) (*Save, error) {
	config, err := tables.ReadImage(bytes.NewReader(file.Image), path)
	if err != nil {
		return nil, errs.Invalid.Errorf("the tables in a save: %w", err)
	}
	return &Save{file: file, config: config}, nil
}

// Tables returns the configuration that was saved.
func (s *Save) Tables() *tables.Block { return s.config }

// Messages yields the messages that were saved.
func (s *Save) Messages() iter.Seq2[*saved.Message, error] { return s.file.Messages() }

// Lineage returns that of the system that was saved.
func (s *Save) Lineage() uint64 { return s.file.Lineage }

// Stamp tells the save from any other of that system.
func (s *Save) Stamp() uint64 { return s.file.Stamp }

// NeedsFolder reports whether the system had anything that it kept in a data folder.
func (s *Save) NeedsFolder() bool {
	return slices.ContainsFunc(s.file.Programs, func(p saved.Program) bool { return p.Durability != 0 || p.Drained })
}

// SetFolder gives the system that Restore will make a data folder.
func (s *Save) SetFolder(path string) { s.folder = path }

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
func (a *Attachment) RestoredFrom(s *Save) bool { return a.control.restoredFrom == s.file.ID }

// Restore is Create for a save. The system appears only once it is whole. If its messages
// do not fit in the pool, the error matches errs.Full.
func (y Assembly) Restore(at Location, s *Save, group int) error {
	return y.create(at, s.config, group, func(a *Attachment) error {
		r := Restoring{
			State: &s.file.State, a: a, handlers: map[saved.Kind]func(*saved.Message) error{}, chains: map[saved.Place]*tables.QueueHeader{},
			writers: map[saved.Place]*laneWriter{}, shared: map[uint32]*sharedData{}, stamps: map[Stamp]Stamp{},
		}
		a.control.restoredFrom, a.disk.parent = s.file.ID, s.file.Lineage
		a.SetDataFolder(s.folder)
		return r.restore(s.file)
	})
}

// A Restoring is a segment that is being filled from a save. Nobody else can see it yet.
type Restoring struct {
	State *saved.State

	a        *Attachment
	handlers map[saved.Kind]func(*saved.Message) error
	finally  []func()
	chains   map[saved.Place]*tables.QueueHeader
	writers  map[saved.Place]*laneWriter // The latest for each.
	all      []*laneWriter               // They keep their lanes, which would otherwise be adopted.
	last     *laneWriter
	shared   map[uint32]*sharedData
	stamps   map[Stamp]Stamp
}

// Handle has restore put back the messages that were saved in one kind of place.
func (r *Restoring) Handle(kind saved.Kind, restore func(*saved.Message) error) {
	r.handlers[kind] = restore
}

// Finally has f called once every message is back.
func (r *Restoring) Finally(f func()) { r.finally = append(r.finally, f) }

// Amend is Attachment.Amend.
func (r *Restoring) Amend(change func(*Edit) error) error { return r.a.record(change) }

// RestoredSubscriber undoes Subscriber.Saved.
func RestoredSubscriber(s saved.Subscriber) Subscriber {
	return Subscriber{Addr: msg.Addr(s.Addr), Lossy: s.Lossy, Latest: s.Latest}
}

// Stamp returns the new Stamp of a message that was in a reader's hand, or 0. It is for use in Finally.
func (r *Restoring) Stamp(old Stamp) Stamp { return r.stamps[old] }

func (r *Restoring) restore(f *saved.File) error {
	a := r.a
	if len(f.Programs) != len(a.zlus) || len(f.Nodes) != len(a.peers) {
		return saved.ErrMismatch
	}
	a.Tables.Header().HNWAIT = 0
	for i, name := range counterNames {
		a.control.counters[i].Store(f.Counters[name])
	}
	for q := range f.Programs {
		a.restoreProgram(q, &f.Programs[q])
	}
	for i, n := range f.Nodes {
		a.peers[i].MaxMessage.Store(n.MaxMessage)
	}
	// If the save has been restored before, other nodes have seen serials beyond its own, and
	// would take new messages for old. None was given out as fast as the clock runs.
	a.control.inheritedSerials = f.Nodes[0].Serial | 1
	a.control.laneSerials.Store(max(f.Nodes[0].Serial, uint64(clock.Wall(time.Now()))) &^ 1)
	for _, feature := range a.wiring.Features() {
		if err := feature.Restore(r); err != nil {
			return err
		}
	}
	if err := r.restoreReferences(); err != nil {
		return err
	}
	for m, err := range f.Messages() {
		if err != nil {
			return saved.Unsound(err.Error())
		} else if err := r.restoreMessage(m); err != nil {
			return err
		}
	}
	for _, w := range r.all {
		if w.lane != nil { // They were accepted long ago, and must be readable even if the disk is full.
			a.admitAll(w.target.queue, w.index)
		}
		w.release()
	}
	a.disk.unseen.Store(0)
	for _, f := range r.finally {
		f()
	}
	for q, p := range f.Programs {
		a.queues[q].total.Store(p.Total)
	}
	for q, p := range f.Programs {
		if p.Open && p.Anonymous { // Its owner has ended, and senders who asked are told so.
			a.destroyQueue(q)
		}
	}
	a.systemWriters.close()
	return nil
}

func (v *View) restoreProgram(q int, p *saved.Program) {
	id, zlu, header := queueState(p.Generation)<<32, &v.zlus[q], &v.queues[q]
	if v.queueStates[q].Store(uint64(id)); !p.Open {
		*zlu = tables.ZLU{}
		return
	}
	for flag, on := range map[queueState]bool{queueOpen: true, queueAnonymous: p.Anonymous, queueTopic: p.Topic, queueMapped: p.Mapped,
		queueDurable: p.Durability != 0, queueDrained: p.Drained,
	} {
		if on {
			id |= flag
		}
	}
	if !p.Anonymous {
		id |= nameHash(tables.Text(zlu.ZLNAME[:]))
	}
	zlu.ZOWNER, zlu.ZCLOCK = 0, clock.Machine()+zlu.ZTIMER
	v.durabilities[q].Store(p.Durability)
	header.mapTo.Store(p.MappedTo)
	header.limit.Store(p.Limit)
	header.shareShift.Store(p.Narrowed)
	header.peak.Store(p.Peak)
	header.missed.Store(p.Missed)
	header.deadLetter.Store(uint64(newDeadLetterRule(msg.Addr(p.DeadLetter), p.Failures)))
	v.queueStates[q].Store(uint64(id))
}

// restoreReferences makes the lists of subscribers, and empties the chains.
func (r *Restoring) restoreReferences() error {
	members := map[saved.Place][]Subscriber{}
	for _, list := range r.State.Audiences {
		for _, m := range list.Members {
			members[list.Of] = append(members[list.Of], RestoredSubscriber(m))
		}
	}
	for ref := range r.a.references {
		if ref.Blob != nil {
			continue
		} else if q := ref.Chain; q != nil {
			r.chains[ref.Place], q.QNMSG, q.QBYTES, q.QHEAD, q.QTAIL = q, 0, 0, 0, 0
		} else if *ref.Subscribers = 0; len(members[ref.Place]) > maxShared {
			return saved.Unsound("it has too many receivers in a list")
		} else if list := members[ref.Place]; len(list) > 0 {
			if err := r.a.record(func(e *Edit) error { return e.SetSubscribers(ref.Subscribers, list) }); err != nil {
				return err
			}
		}
	}
	return nil
}
