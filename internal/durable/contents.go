package durable

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
)

// contents is all that a log's records say.
type contents struct {
	tables   []byte // The last record's data.
	messages []logged
	stocks   map[int]stock
	held     map[queue.MessageID]bool
	stored   map[uint64]*saved.Message // Messages for later, by serial number,
	gone     map[uint64]bool           // and those that have been sent or withdrawn, which a checkpoint may copy afterwards.
	nodes    map[int]*progress
	damaged  bool // Some parts of the log are missing.
}

// A logged is a message in the log.
type logged struct {
	*run
	number uint32
	had    bool   // A reader has had it.
	record []byte // Its kind, and all that follows.
}

func (m *logged) id() queue.MessageID { return queue.MessageID{Lane: m.lane, Number: m.number} }

type stock struct {
	first, end uint32
	taken      bool
	messages   int // How many the log has before it.
}

// progress is how far another node's lanes have been delivered.
type progress struct {
	incarnation uint64
	lanes       map[int]saved.Tally
}

func newContents() *contents {
	return &contents{stocks: map[int]stock{}, stored: map[uint64]*saved.Message{}, gone: map[uint64]bool{}, nodes: map[int]*progress{}}
}

// add takes in the records of a part, and refers to it from then on.
func (c *contents) add(part []byte) (err error) {
	var current *run
	var number uint32
	for p := (parser{rest: part}); len(p.rest) > 0 && err == nil; {
		record := p.rest
		switch p.rest = record[1:]; record[0] {
		case tablesRecord:
			if data := p.data(); !p.short {
				c.tables = data
			}
		case runRecord:
			current = &run{lane: int(p.number())}
			number = uint32(p.number())
			current.queue, current.from, current.front, current.seq = msg.Addr(p.number()), msg.Addr(p.number()), p.number(), p.number()
		case plainRecord, messageRecord:
			if p.message(record[0], new(saved.Message)); current == nil {
				return errors.New("a message belongs to no queue")
			} else if !p.short {
				c.messages = append(c.messages, logged{run: current, number: number, record: record[:len(record)-len(p.rest)]})
				number++
			}
		case memoRecord:
			m := &saved.Message{From: p.number()}
			if p.message(messageRecord, m); !p.short {
				err = c.addMemo(m)
			}
		case stockRecord:
			lane := int(p.number())
			c.stocks[lane] = stock{uint32(p.number()), uint32(p.number()), p.number() != 0, len(c.messages)}
		case heldRecord:
			c.held = map[queue.MessageID]bool{}
			for n := p.number(); n > 0 && !p.short; n-- {
				c.held[queue.MessageID{Lane: int(p.number()), Number: uint32(p.number())}] = true
			}
		default:
			return fmt.Errorf("a record is of no known kind, %d", record[0])
		}
		if p.short {
			return errors.New("a record is cut short")
		}
	}
	return err
}

// message fills in m from the rest of a record of that kind.
func (p *parser) message(kind byte, m *saved.Message) {
	if kind == messageRecord {
		p.envelope(m)
	}
	m.Data = p.data()
}

func (c *contents) addMemo(m *saved.Message) error {
	memo, err := saved.ParseMemo(m.Data)
	switch {
	case err != nil:
		return err
	case memo.Kind == saved.Stored:
		m.At, m.Delay, m.Data = saved.Place{Kind: saved.InTimetable}, &memo.Delay, memo.Data
		c.stored[memo.Serial] = m
	case memo.Kind == saved.Gone:
		c.gone[memo.Serial] = true
	default:
		p, t := c.nodes[memo.Node], memo.Tally
		if p == nil || p.incarnation != memo.Incarnation {
			p = &progress{memo.Incarnation, map[int]saved.Tally{}}
			c.nodes[memo.Node] = p
		}
		if old, known := p.lanes[t.Lane]; !known || isFurther(t, old) {
			p.lanes[t.Lane] = t
		}
	}
	return nil
}

// isFurther compares two tallies of a lane. A checkpoint may write an earlier one after a later.
func isFurther(t, old saved.Tally) bool {
	if t.Serial != old.Serial {
		return t.Serial > old.Serial
	} else if t.Of != old.Of {
		return t.Of == uint32(t.Serial)
	}
	return int32(t.Next-old.Next) > 0
}

// queued returns the messages that are still queued, once each, by queue and in a reader's order. It uses up c.messages.
func (c *contents) queued() []logged {
	list := c.messages[:0]
	for i, m := range c.messages {
		s, known := c.stocks[m.lane]
		inLane := m.number-s.first < s.end-s.first
		unlisted := c.damaged && (!known || i >= s.messages && int32(m.number-s.end) >= 0) // The stock that followed it may have been lost.
		if m.had = c.held[m.id()] || s.taken && m.number == s.first; inLane || m.had || unlisted {
			list = append(list, m)
		}
	}
	// Of those with one lane and number the last counts, since an earlier may be from before the numbers wrapped.
	slices.Reverse(list)
	slices.SortStableFunc(list, func(m, n logged) int { return cmp.Or(cmp.Compare(m.lane, n.lane), cmp.Compare(m.number, n.number)) })
	list = slices.CompactFunc(list, func(m, n logged) bool { return m.id() == n.id() })
	slices.SortFunc(list, func(m, n logged) int {
		if m.run == n.run && m.had == n.had {
			return int(int32(m.number - n.number))
		}
		return cmp.Or(cmp.Compare(m.queue, n.queue), cmp.Compare(bit(n.had), bit(m.had)), cmp.Compare(n.front, m.front),
			cmp.Compare(m.seq, n.seq), cmp.Compare(m.lane, n.lane), int(int32(m.number-n.number)))
	})
	return list
}

// later returns the messages for later, in the order in which they were put off.
func (c *contents) later() (list []*saved.Message) {
	var serials []uint64
	for serial := range c.stored {
		if !c.gone[serial] {
			serials = append(serials, serial)
		}
	}
	slices.Sort(serials)
	for _, serial := range serials {
		list = append(list, c.stored[serial])
	}
	return list
}
