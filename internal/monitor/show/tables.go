package show

import (
	"strconv"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// A ZLU is a row of the ZLU table.
type ZLU struct {
	ZLU      int    `json:"zlu"`
	Type     string `json:"type"` // "terminal", "program", "topic" or "mapped".
	Checksum uint16 `json:"checksum"`
	Name     string `json:"name"`
	Owner    int32  `json:"owner_pid"`
	MappedTo string `json:"mapped_to,omitempty"`
}

// ZLUs lists the ZLUs that are in use.
func (v *View) ZLUs() ([]ZLU, error) {
	rows := []ZLU{}
	err := v.eachTerminal(func(t *terminalInfo) error {
		rows = append(rows, ZLU{ZLU: int(t.LTT.LTZLU), Type: "terminal", Checksum: t.LTT.LTZCS, Name: t.Name})
		return nil
	})
	zlus := v.Core.Tables().ZLUs()
	for _, p := range v.Status.Programs {
		zlu := &zlus[p.ZLU-1]
		row := ZLU{ZLU: p.ZLU, Type: "program", Checksum: zlu.ZCKSUM, Name: p.Name, Owner: zlu.ZOWNER, MappedTo: p.MappedTo}
		if p.Topic {
			row.Type = "topic"
		} else if p.MappedTo != "" {
			row.Type = "mapped"
		}
		rows = append(rows, row)
	}
	return rows, err
}

// A Program is a queue or a topic.
type Program struct {
	queue.ProgramStatus
	Subscribers []Subscriber `json:"subscribers"` // A topic's.
}

// Programs lists the queues and topics.
func (v *View) Programs() ([]Program, error) {
	rows := []Program{}
	for _, p := range v.Status.Programs {
		row := Program{p, []Subscriber{}}
		if p.Topic {
			addr, err := v.Core.Lookup(strconv.Itoa(p.ZLU)) // Finding a name would search the whole table.
			if err == nil {
				_, row.Subscribers, err = v.subscribers(addr, terminal.RoleNormal)
			}
			if monitor.IsGone(err) {
				continue
			} else if err != nil {
				return nil, err
			}
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// The kinds of Label.
const (
	QueueLabel   = "queue"
	StorageLabel = "storage"
)

// A Label gives an application a holding queue, or some storage, in each of its
// terminals' tables.
type Label struct {
	Kind        string `json:"kind"` // QueueLabel or StorageLabel.
	Name        string `json:"name"`
	Application uint16 `json:"application"` // 0 means all.
	Queue       uint16 `json:"queue"`
	Offset      int16  `json:"offset"`
	Size        uint16 `json:"size"`
}

// Labels lists the queue labels and then the storage labels.
func (v *View) Labels() []Label {
	rows, h := []Label{}, &v.Tables.Header
	for _, l := range h.HLTQTB[:min(int(h.HNLTQL), len(h.HLTQTB))] {
		rows = append(rows, Label{Kind: QueueLabel, Name: tables.Text(l.QLBNAM[:]), Application: l.QLBGRP, Queue: l.QLBQNB})
	}
	for _, l := range h.HLTSTB[:min(int(h.HNLTSL), len(h.HLTSTB))] {
		rows = append(rows, Label{Kind: StorageLabel, Name: tables.Text(l.SLBNAM[:]), Application: l.SLBGRP, Offset: l.SLBOFF, Size: l.SLBSZE})
	}
	return rows
}
