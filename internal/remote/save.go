package remote

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/tables"
)

// References yields the lists of those who watch nodes.
func (n *Nodes) References(yield func(queue.Reference) bool) {
	more := yield(queue.Reference{
		Subscribers: &n.control.watchers, Place: saved.Place{Kind: saved.OfAllNodes},
		Name: func() string { return "the list of those who watch all nodes" },
	})
	for i, p := range n.peers {
		more = more && yield(queue.Reference{
			Subscribers: &p.Entry.Receivers, Place: saved.Place{Kind: saved.OfNode, Index: i},
			Name: func() string { return fmt.Sprint("node ", p.Number) },
		})
	}
}

// SaveState adds each node's history and progress.
func (n *Nodes) SaveState(state *saved.State) {
	for i, p := range n.peers {
		s := &state.Nodes[i]
		s.Incarnation, s.RefusedHere, s.RefusedThere = p.incarnation.Load(), p.refusedHere.Load(), p.refusedThere.Load()
		for lane := range p.progress {
			if serial, word := p.progress[lane].serial.Load(), p.progress[lane].word.Load(); serial != 0 {
				s.Tallies = append(s.Tallies, saved.Tally{Lane: lane, Serial: serial, Of: uint32(word >> 32), Next: uint32(word)})
			}
		}
	}
}

// Restore makes the system the same incarnation as before, so that other nodes see only a pause.
func (n *Nodes) Restore(r *queue.Restoring) error {
	n.core.Tables.Header().HNDPID = 0
	n.noteReport()
	for i, s := range r.State.Nodes {
		p := n.peers[i]
		p.turn(false, [maxLinks]bool{})
		p.Entry.Flags &^= tables.NodeAwaited
		p.incarnation.Store(s.Incarnation)
		p.refusedHere.Store(s.RefusedHere)
		p.refusedThere.Store(s.RefusedThere)
		for _, t := range s.Tallies {
			if t.Lane < 0 || t.Lane >= len(p.progress) {
				return saved.Unsound("it has a tally for no lane")
			}
			p.progress[t.Lane].serial.Store(t.Serial)
			p.progress[t.Lane].word.Store(uint64(t.Of)<<32 | uint64(t.Next))
		}
	}
	return nil
}
