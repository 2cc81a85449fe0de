package main

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/tables"
)

func programCells(p show.Program) []string {
	readers := make([]string, len(p.Readers))
	for i, pid := range p.Readers {
		readers[i] = number(pid)
	}
	limit := when(p.Limit != tables.NoLimit, number(p.Limit))
	return []string{
		number(p.ZLU), p.Name, number(p.Queued), number(p.Bytes), limit, number(p.Peak), strconv.FormatUint(p.Total, 10),
		number(p.Senders), strings.Join(readers, ","),
		list(when(p.Name == "", "anonymous"), when(p.Durable, "durable"+when(p.Within > 0, " within "+p.Within.String())),
			when(p.Shared, "shared"), when(p.Waiting && len(readers) > 0, "waiting"),
			when(p.MappedTo != "", "mapped to "+p.MappedTo), when(p.Timer != 0, "timer "+p.Timer.String()),
			when(p.Missed > 0, "missed "+strconv.FormatUint(p.Missed, 10)),
			when(p.DeadLetter != "", "dead letters to "+p.DeadLetter+" after "+monitor.Count(p.Failures, "failure")),
			when(p.Topic, "topic for "+cmp.Or(subscriberNames(p.Subscribers), "nobody"))),
	}
}

func topicCells(t show.Topic) []string {
	return []string{number(t.ZLU), t.Name, number(t.Retain), number(t.Retained), number(t.Bytes), subscriberNames(t.Subscribers)}
}

func subscriptionCells(s show.Subscription) []string {
	return []string{
		when(s.ZLU != 0, number(s.ZLU)), s.Name, s.Kind, s.Source,
		list(when(s.Role != "normal", s.Role), when(s.Primary, "primary"),
			cmp.Or(when(s.KeepLatest > 0, "latest "+number(s.KeepLatest)), when(s.Lossy, "lossy"))),
	}
}

func processCells(p diagnose.Process) []string {
	return []string{
		number(p.Slot), number(p.PID), p.Command, cmp.Or(when(!p.Alive, "dead"), when(p.Stopped, "stopped"), "alive"),
		number(p.Lanes), number(p.Loaned),
		list(when(p.Monitor, "monitor"), when(p.Daemon, "node daemon"), when(p.Updating, "holds the table lock"), when(p.Recovering, "recovering"),
			when(p.Hoarding, "hoarding loans")),
	}
}

func subscriberNames(subscribers []show.Subscriber) string {
	names := make([]string, len(subscribers))
	for i, s := range subscribers {
		names[i] = s.Name + cmp.Or(when(s.KeepLatest > 0, " (latest "+number(s.KeepLatest)+")"), when(s.Lossy, " (lossy)"))
	}
	return strings.Join(names, " + ")
}

func terminalCells(t show.Terminal) []string {
	return []string{
		number(t.ZLU), t.Name, number(t.Interface) + ":" + number(t.Port), number(t.Number), terminalState(t.Up, t.Enabled, t.Activated), t.Receiver,
		number(t.Sent), number(t.Received), number(t.Errors), number(t.Queued), t.Peer,
		list(when(t.Kind != "plain", t.Kind), when(len(t.SharedReceivers) > 0, "shared with "+subscriberNames(t.SharedReceivers)),
			when(t.KeptFor != "", "kept for "+t.KeptFor), when(t.Held > 0, number(t.Held)+" held"), multiplexingNote(t.Multiplexing)),
	}
}

func terminalState(up, enabled, activated bool) string {
	return cmp.Or(when(up, "up"), "down") + when(!enabled, ",disabled") + when(!activated, ",inactive")
}

func ltermCells(l show.LTERM) []string {
	partner := ""
	if p := l.Partner; p != nil {
		if partner = p.Name + "@" + p.Host; p.Port != 0 {
			partner = p.Name + "@" + net.JoinHostPort(p.Host, number(p.Port))
		}
	}
	return []string{
		l.Name, number(l.ZLU), l.Kind + when(l.Aliases > 0, ",primary"), l.Primary, l.Master, partner,
		yesOrNo(l.Restart), yesOrNo(l.QAMSG), cmp.Or(when(l.QLEV == tables.NoLimit, noLimit), number(l.QLEV)),
		terminalState(l.Up, l.Enabled, l.Activated), number(l.Queued),
	}
}

func accessPointCells(a show.AccessPoint) []string {
	return []string{
		a.Name, number(a.ZLU), a.Address, strings.TrimSpace(a.ListenerID), strings.TrimRight(a.Transport, " "), strings.TrimSpace(a.Format),
		selectorCell(a.SessionType, a.SessionLength, a.Session), selectorCell(a.PresentationType, a.PresentationLength, a.Presentation),
		strings.TrimLeft(a.AEQ, " 0"), a.State + when(!a.Enabled, ",disabled"), number(a.AssociationsUp) + "/" + number(a.Associations), a.Receiver,
	}
}

// selectorCell spells three fields of kc_access_point_str as KDCDEF does.
func selectorCell(kind, length, selector string) string {
	n, _ := strconv.Atoi(strings.TrimSpace(length)) // If damaged, it shows as none.
	if kind == "X" {
		n *= 2
	}
	if n <= 0 || n > len(selector) {
		return ""
	}
	return kind + "'" + strings.ReplaceAll(selector[:n], "'", "''") + "'"
}

func listenerCells(l show.Listener) []string {
	names := make([]string, len(l.Endpoints))
	for i, e := range l.Endpoints {
		names[i] = e.Name + when(e.Address != "", "@"+e.Address)
	}
	return []string{
		number(l.ID), l.Class, l.State, number(l.Connected), number(l.Connections), number(l.Refused), number(l.Faults),
		strings.Join(names, ","), list(when(!l.Enabled, "disabled"), l.Problem),
	}
}

func multiplexingNote(m *show.Multiplexing) string {
	if m == nil {
		return ""
	}
	address := m.Address
	for len(address) > 2 && strings.HasSuffix(address, "00") {
		address = address[:len(address)-2]
	}
	return list("address "+address+" in group "+number(m.Group),
		when(m.Inbound, "in through "+cmp.Or(m.InboundMultiplexer, "nobody")),
		when(m.Outbound, "out through "+cmp.Or(m.OutboundMultiplexer, "nobody")))
}

func zluCells(z show.ZLU) []string {
	return []string{number(z.ZLU), z.Type, fmt.Sprintf("%#04x", z.Checksum), when(z.Owner != 0, number(z.Owner)), z.Name, z.MappedTo}
}

func interfaceCells(i show.Interface) []string {
	return []string{number(i.Number), i.Type, i.State, number(i.Terminals), i.Hardware, i.Firmware}
}

func portCells(p show.Port) []string {
	return []string{
		p.Name(), p.Kind, p.Address, p.Framing, p.OnDrop, p.State, number(p.Terminals), number(p.Connected),
		number(p.Connections), number(p.Refused), number(p.Faults), number(p.Unacknowledged),
		list(p.Listener, when(p.Kind == tables.PortLogical.String(), "names without a connection of their own"),
			when(!p.Enabled, "disabled"), when(p.TLS, "TLS"), when(p.Logon, "Logon"),
			when(p.Limit != tables.NoLimit, "limit "+number(p.Limit)), p.Problem),
	}
}

func nodeCells(n show.Node) []string {
	var links []string
	for _, l := range n.Links {
		links = append(links, cmp.Or(l.Address, "cluster")+when(!l.Up && !n.Local, "(down)"))
	}
	remote := func(text string) string { return when(!n.Local, text) }
	return []string{
		number(n.Number), cmp.Or(remote("remote"), "local"), n.State, remote(number(n.Timeout) + "s"), remote(number(n.Sent)),
		remote(number(n.Received)), remote(number(n.Queued)), remote(number(n.Stalled)), remote(number(n.Undeliverable)), list(links...),
	}
}

func labelCells(l show.Label) []string {
	queue := l.Kind == show.QueueLabel
	return []string{
		l.Kind, l.Name, cmp.Or(when(l.Application == 0, "all"), number(l.Application)),
		when(queue, number(l.Queue)), when(!queue, number(l.Offset)), when(!queue, number(l.Size)),
	}
}

func number[N int | int16 | int32 | int64 | uint8 | uint16 | uint32 | uint64](n N) string {
	return strconv.FormatInt(int64(n), 10)
}

func yesOrNo(yes bool) string { return cmp.Or(when(yes, "yes"), "no") }

// when returns text if it applies, and otherwise nothing.
func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}

// list joins the items that are not empty.
func list(items ...string) string {
	return strings.Join(slices.DeleteFunc(items, func(item string) bool { return item == "" }), ", ")
}
