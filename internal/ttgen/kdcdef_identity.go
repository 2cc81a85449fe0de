package ttgen

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// An Identity is what a call must show to be taken for a PTERM's. Listeners match callers
// by it, so they cannot tell apart two partners that have the same one. It is derived
// from the tables and not stored in them, so every image has it.
type Identity struct {
	Endpoint uint16 // The BCAMAPPL that it calls, numbered as in tables.LTERM.
	Host     string // PRONAM, in a standard spelling.
	Selector string // An APPLI partner's calling T-selector.
	Port     uint16 // A SOCKET partner's source port, or 0 if any will do.
}

// IdentityOf returns the Identity of an LTERM's partner.
func IdentityOf(l *tables.LTERM) Identity {
	id := Identity{Endpoint: l.Endpoint, Host: standardHost(tables.Text(l.Host[:])), Selector: string(l.Selector.Bytes())}
	if id.Selector == "" {
		id.Port = sourcePort(tables.Text(l.Partner[:]))
	}
	return id
}

// SameBundle reports whether two LTERMs are slaves of one master. Those are parallel
// connections to one partner, so it does not matter which of them a caller gets.
func SameBundle(a, b *tables.LTERM) bool { return a.Master != 0 && a.Master == b.Master }

// sourcePort returns the port in a name of the form PRTnnnnn, or 0 for any other name.
func sourcePort(name string) uint16 {
	digits, marked := strings.CutPrefix(name, "PRT")
	port, err := strconv.ParseUint(digits, 10, 16)
	if !marked || len(digits) != len("nnnnn") || err != nil {
		return 0
	}
	return uint16(port)
}

// standardHost gives one spelling to hosts that are seen to be the same without a lookup.
func standardHost(host string) string {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.Unmap().WithZone("").String()
	}
	if host = strings.ToLower(strings.TrimSuffix(host, ".")); host == "localhost" {
		return "127.0.0.1"
	}
	return host
}

// takesCalls reports whether there is an endpoint with a number, and it has an address.
func takesCalls(b *tables.Block, endpoint int) bool {
	return endpoint >= 1 && endpoint <= len(b.Endpoints()) && b.Endpoints()[endpoint-1].Address[0] != 0
}

// warnOfLookalikes warns once for each set of partners that could get each other's
// output. where gives the place of the PTERM of the terminal at an index in b.
func warnOfLookalikes(r *report, b *tables.Block, where func(index int) position) {
	lterms := b.LTERMs()
	var identities []Identity // In the order of the tables.
	sharers := make(map[Identity][]int)
	for i := range lterms {
		l := &lterms[i]
		if l.Kind != tables.LTERMPlain || !takesCalls(b, int(l.Endpoint)) {
			continue
		}
		id := IdentityOf(l)
		if sharers[id] = append(sharers[id], i); len(sharers[id]) == 2 {
			identities = append(identities, id)
		}
	}
	for _, id := range identities {
		first, others := sharers[id][0], sharers[id][1:]
		stranger := slices.IndexFunc(others, func(i int) bool { return !SameBundle(&lterms[first], &lterms[i]) })
		if stranger < 0 {
			continue
		}
		var names []string
		for _, i := range sharers[id] {
			names = append(names, tables.Text(lterms[i].Name[:]))
		}
		shared, remedy := "", "name each PTERM PRTnnnnn after its source port"
		if id.Selector != "" {
			shared, remedy = " with one T-selector", "give each PTERM its own name"
		} else if id.Port != 0 {
			shared = fmt.Sprint(" and port ", id.Port)
		}
		r.warnf(where(others[stranger]), "the partners of the LTERMs %s call from one host%s and cannot be told apart, "+
			"so one may get another's output; %s, give each its own BCAMAPPL or, if they are one partner, make the LTERMs a bundle",
			someOf(names), shared, remedy)
	}
}
