package show

import (
	"slices"

	"github.com/zcomrt/zcom/tables"
)

// This file has the tables of the memory block as they are stored, under HP's field names.

// Header returns the header.
func (v *View) Header() Entry {
	header := EntryOf(v.Tables.Header)
	for i, f := range header {
		if kind, isLabels := map[string]string{"HLTQTB": QueueLabel, "HLTSTB": StorageLabel}[f.Name]; isLabels {
			header[i] = field(f.Name, slices.DeleteFunc(v.Labels(), func(l Label) bool { return l.Kind != kind }))
		}
	}
	return header
}

// Settings returns the limits that the header has no field for, and the settings for traffic between nodes.
func (v *View) Settings() Entry {
	var network tables.Network
	if stored := v.Core.Tables().Network(); stored != nil {
		network = *stored
	}
	return append(EntryOf(*v.Core.Tables().Settings()), field("NETWORK", network))
}

// NodeEntries lists the node entries that are in use.
func (v *View) NodeEntries() []Entry {
	stats := func(t tables.Traffic) Field {
		return field("STATS", Entry{field("ICOUNT", t.MessagesIn), field("IBYTES", t.BytesIn), field("OCOUNT", t.MessagesOut), field("OBYTES", t.BytesOut)})
	}
	rows := []Entry{}
	for _, n := range v.Tables.Nodes {
		if n.Flags&tables.NodeValid == 0 {
			continue
		}
		var hosts []Entry
		for _, l := range n.Links[:min(int(n.LinkCount), len(n.Links))] {
			hosts = append(hosts, Entry{field("LINKNAME", l.Address), stats(l.Traffic), field("FLAGS", l.Flags)})
		}
		rows = append(rows, Entry{
			field("NODE_NUM", n.Number), field("TIMEOUT", n.Timeout), field("FLAGS", n.Flags), stats(n.Traffic),
			field("NDSHZRVRS", n.Receivers), field("NHOST", n.LinkCount), field("HOST", hosts),
		})
	}
	return rows
}

// ZLUEntries lists the entries of the ZLU table that are in use.
func (v *View) ZLUEntries() ([]Entry, error) {
	zlus, err := v.Core.ZLUEntries()
	rows := []Entry{}
	for i, zlu := range zlus {
		if _, open := v.names[i+1]; open || zlu.ZLTYPE == tables.ZLUTerminal {
			rows = append(rows, append(Entry{field("ZLU", i+1)}, EntryOf(zlu)...))
		}
	}
	return rows, err
}

// LTTs lists the logical terminal tables, each with its extension.
func (v *View) LTTs() ([]Entry, error) {
	rows := []Entry{}
	err := v.eachTerminal(func(t *terminalInfo) error {
		rows = append(rows, append(EntryOf(t.LTT), field("LTDATA", t.Extension)))
		return nil
	})
	return rows, err
}

// PTTs lists the physical terminal tables, by PTZLU.
func (v *View) PTTs() ([]Entry, error) {
	rows := []Entry{}
	err := v.eachTerminal(func(t *terminalInfo) error {
		if t.LTT.LTZLU == t.PTT.PTZLU { // Once for a group.
			rows = append(rows, EntryOf(t.PTT))
		}
		return nil
	})
	return rows, err
}

// IFTs lists the interface tables that are in use.
func (v *View) IFTs() []Entry {
	rows := []Entry{}
	for _, i := range v.Tables.Interfaces {
		if i.Type != tables.InterfaceUndefined {
			rows = append(rows, Entry{
				field("INTFNO", i.Number), field("IFTYPE", i.Type), field("IFSTAT", i.State), field("IMAXPORTS", i.MaxPorts), field("ITCNTR", i.Terminals),
				field("DATADELAY", i.DataDelay), field("TSIZE", i.TimerSizes), field("CARD_ADDR", i.Hardware), field("IFNAME", i.Firmware),
			})
		}
	}
	return rows
}

// Responses lists the response records that are in use.
func (v *View) Responses() ([]Entry, error) { return entries(v.Core.ResponseRecords()) }

// Queues lists the queue headers that are in use. The first is the free queue.
func (v *View) Queues() ([]Entry, error) {
	rows, err := entries(v.Core.QueueRecords())
	free := Entry{field("QUEUE", 0), field("NAME", "system:free"), field("QBYTES", v.Pool().Free), field("QALLOC", v.Pool().Buffers)}
	return append([]Entry{free}, rows...), err
}

// Buffers lists the blocks of the pool that are in use.
func (v *View) Buffers() ([]Entry, error) { return entries(v.Core.BufferRecords()) }

// EndpointEntries lists KDCDEF's BCAMAPPL names and access points.
func (v *View) EndpointEntries() []Entry {
	rows := []Entry{}
	for _, e := range v.endpoints {
		rows = append(rows, append(EntryOf(e.Record), field("LISTENERID", e.ListenerID)))
	}
	return rows
}

func entries[Record any](records []Record, err error) ([]Entry, error) {
	rows := make([]Entry, len(records))
	for i, record := range records {
		rows[i] = EntryOf(record)
	}
	return rows, err
}
