package show

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A Topic is a topic, with what it retains and who gets it.
type Topic struct {
	ZLU         int          `json:"zlu"`
	Name        string       `json:"name"`
	Retain      int          `json:"retain"`      // The most that it keeps for a new subscriber,
	Retained    int          `json:"retained"`    // how many it has,
	Bytes       int          `json:"bytes"`       // and the bytes of their data.
	Subscribers []Subscriber `json:"subscribers"` // With those whose patterns match.
}

// Topics lists the topics.
func (v *View) Topics() ([]Topic, error) {
	all, err := v.Core.List()
	rows := []Topic{}
	for _, t := range all {
		if !t.Topic {
			continue
		}
		if row, err := v.topic(t); err == nil {
			rows = append(rows, row)
		} else if !monitor.IsGone(err) {
			return nil, err
		}
	}
	return rows, err
}

func (v *View) topic(t ldm.Named) (row Topic, err error) {
	row = Topic{ZLU: int(t.Addr.ZLU()), Name: t.Name, Retain: t.Retain}
	if _, row.Subscribers, err = v.subscribers(t.Addr, terminal.RoleNormal); err != nil || t.Retain == 0 {
		return row, err
	}
	err = v.Core.Backlog(t.Addr, func(w *queue.Waiting) error {
		row.Retained, row.Bytes = row.Retained+1, row.Bytes+len(w.Data)
		return nil
	})
	return row, err
}

// A Subscription is something that a queue has asked this node for.
type Subscription struct {
	ZLU        int    `json:"zlu"`    // Of the queue; 0 if that is on another node.
	Name       string `json:"name"`   // Of the queue. Its address, if it is anonymous or on another node.
	Kind       string `json:"kind"`   // "topic", "pattern", "terminal", "watch", "events" or "node events".
	Source     string `json:"source"` // A name, a pattern or an address; for node events the node, or 0 for all.
	Role       string `json:"role"`   // "normal", "inbound", "outbound" or "control".
	Primary    bool   `json:"primary"`
	Lossy      bool   `json:"lossy"`
	KeepLatest int    `json:"keep_latest"`
}

var roleNames = [...]string{terminal.RoleNormal: "normal", terminal.RoleInbound: "inbound", terminal.RoleOutbound: "outbound", terminal.RoleControl: "control"}

// Subscriptions lists them all, by queue.
func (v *View) Subscriptions() ([]Subscription, error) {
	all, err := v.Core.Subscriptions()
	rows := make([]Subscription, len(all))
	for i, s := range all {
		rows[i] = Subscription{Name: v.queueName(s.Addr), Role: roleNames[s.Role], Primary: s.Primary, Lossy: s.Lossy, KeepLatest: s.Latest}
		if rows[i].Kind, rows[i].Source = describeSource(s); !v.Core.Remote(s.Addr) {
			rows[i].ZLU = int(s.Addr.ZLU())
		}
	}
	slices.SortStableFunc(rows, func(a, b Subscription) int { return cmp.Or(a.ZLU-b.ZLU, cmp.Compare(a.Name, b.Name)) })
	return rows, err
}

func describeSource(s ldm.Subscription) (kind, source string) {
	switch node := uint16(s.Source); {
	case s.Pattern != "":
		return "pattern", s.Pattern
	case s.Watch:
		return "watch", cmp.Or(s.Name, s.Source.String())
	case s.Name != "":
		return "topic", s.Name
	case s.Source == msg.Events:
		return "events", ""
	case s.Source == msg.NodeEvents(node):
		return "node events", strconv.Itoa(int(node))
	}
	return "terminal", s.Source.String()
}
