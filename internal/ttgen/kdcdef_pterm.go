package ttgen

import (
	"math"
	"regexp"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// ptermDef is a PTERM.
type ptermDef struct {
	at              position
	name, host      string
	ptype           string // APPLI or SOCKET; empty for a kind that we cannot connect.
	protocol        string // The T-PROT that goes with ptype.
	lterm, bcamappl kdcValue
	port            int
	selector        tables.Selector
	flags           uint8
	off, outputOnly bool
	unserved        bool // Its BCAMAPPL has a protocol that we lack.
	doubtful        bool // An error may have hidden its PTYPE or its BCAMAPPL.
}

// likePortName matches PRTnnnnn and the likely slips in it, but not a printer's name such as PRT01.
var likePortName = regexp.MustCompile(`^(?i)PRT\d{4,5}$`)

var protocolOf = map[string]string{"APPLI": protocolRFC1006, "SOCKET": protocolSocket}

func (c *compiler) kdcPTERM(o *kdcOperands) {
	p := &ptermDef{
		at: o.at, name: o.name, lterm: o.reference("LTERM"), bcamappl: o.reference("BCAMAPPL"),
		off:        o.choice("STATUS", "ON", "OFF") == "OFF",
		outputOnly: o.choice("USAGE", "D", "O") == "O",
	}
	if (!printableText.MatchString(o.name) || len(o.name) > longestTSEL) && (o.name != "" || !o.lost) {
		c.errorf(o.at, "%s cannot be the name in PTERM; use 1 to %d printable ASCII characters", quote(o.name), longestTSEL)
	}
	ptype := o.list("PTYPE")[0]
	if p.protocol = protocolOf[strings.ToUpper(ptype)]; p.protocol != "" {
		p.ptype = strings.ToUpper(ptype)
		p.readPartner(o)
	} else if guess := nearest(ptype, []string{"APPLI", "SOCKET"}); guess != "" {
		o.errorf("PTYPE", "PTYPE cannot be %s; did you mean %s?", quote(ptype), guess)
		o.lost = true
	} else {
		p.host = o.text("PRONAM")
	}
	p.doubtful = o.lost
	c.kdc.pterms = append(c.kdc.pterms, p)
}

// readPartner reads what only a partner that we can connect has.
func (p *ptermDef) readPartner(o *kdcOperands) {
	who := "a PTERM with PTYPE=" + p.ptype
	o.require("LTERM", who, "ORDERS")
	o.require("PRONAM", who, "localhost")
	p.host, p.port = o.host("PRONAM"), o.number("LISTENER-PORT", 1, math.MaxUint16, 0)
	if given := o.protocol(protocolRFC1006, protocolSocket); given != "" && given != p.protocol {
		o.errorf("T-PROT", "PTYPE=%s goes with T-PROT=%s, not %s; change one", p.ptype, p.protocol, given)
	}
	if format := o.tselFormat(); p.protocol == protocolRFC1006 {
		p.selector = o.transportSelector(p.name, format)
	} else if likePortName.MatchString(p.name) && sourcePort(p.name) == 0 {
		o.report.warnf(o.at, "the name %s gives no source port, so the partner may call from any; "+
			"to give one, write PRT and five digits, from PRT00001 to PRT65535", quote(p.name))
	}

	connect := o.yes("CONNECT", p.port != 0)
	if connect && !o.has("LISTENER-PORT") && !o.lost {
		o.report.warnf(o.where("CONNECT"), "CONNECT=YES has no effect without the partner's LISTENER-PORT; add that, or let the partner call")
	}
	p.flags = flagIf(connect && p.port != 0, tables.LTERMConnect) |
		flagIf(o.choice("USP-HDR", "NO", "MSG", "ALL") == "ALL", tables.LTERMHeader)
}

// attachPTERMs joins each PTERM to its LTERM and its endpoint.
func (c *compiler) attachPTERMs() {
	type identity struct{ name, host, bcamappl string }
	seen := make(map[identity]position)
	madeUp := make(map[string]*endpointDef) // By protocol.
	for _, p := range c.kdc.pterms {
		id := identity{p.name, strings.ToLower(p.host), p.bcamappl.text}
		if earlier, ok := seen[id]; !ok {
			seen[id] = p.at
		} else if !p.doubtful {
			c.errorf(p.at, "the PTERM at %s has the same name, PRONAM and BCAMAPPL; change one of them", earlier)
		}
		var e *endpointDef
		switch {
		case p.protocol == "":
		case p.bcamappl.text != "":
			e = c.findBCAMAPPL(p)
		default:
			if madeUp[p.protocol] == nil {
				madeUp[p.protocol] = c.makeUpEndpoint(p)
			}
			e = madeUp[p.protocol]
		}
		if e != nil && e.unserved {
			e, p.unserved = nil, true
		}
		c.checkAppliName(p, e)
		c.attachPTERM(p, e)
	}
}

func (c *compiler) attachPTERM(p *ptermDef, e *endpointDef) {
	switch l := c.findLTERM("LTERM", p.lterm); {
	case l == nil:
	case l.kind == tables.LTERMAlias:
		c.errorf(p.lterm.at, "%s is an alias, and an alias has no PTERM; name its primary, or remove its GROUP", quote(l.name))
	case l.kind == tables.LTERMMaster:
		c.errorf(p.lterm.at, "%s is the master of a bundle, and a master has no PTERM; name a slave", quote(l.name))
	case l.pterm != nil && l.pterm.protocol == "" && p.protocol == "":
		// A printer pool. Its printers are never connected, so the first stands for them all.
	case l.pterm != nil && (l.pterm.protocol == "" || p.protocol == ""):
		c.errorf(p.lterm.at, "%s already has the PTERM at %s, and only printers share an LTERM; give each its own", quote(l.name), l.pterm.at)
	case l.pterm != nil:
		c.errorf(p.lterm.at, "%s already has the PTERM at %s; for several connections, make it the master of a bundle", quote(l.name), l.pterm.at)
	default:
		l.pterm, l.endpoint = p, e
		l.off, l.doubtful = l.off || p.off, l.doubtful || p.doubtful
		l.flags |= flagIf(p.outputOnly, tables.LTERMOutputOnly)
	}
}

func (c *compiler) findBCAMAPPL(p *ptermDef) *endpointDef {
	name, at := p.bcamappl.text, p.bcamappl.at
	if name == c.kdc.appliName && c.kdc.bcamappls[name] == nil {
		c.defineAppliName(at)
	}
	e := c.kdc.bcamappls[name]
	switch {
	case c.stopped, e != nil && e.unserved:
	case e == nil:
		c.errorf(at, "there is no BCAMAPPL %s; %s", quote(name), defineOrCorrect(name, c.kdc.bcamappls))
	case e.protocol() != p.protocol && !e.doubtful:
		c.errorf(at, "PTYPE=%s needs a BCAMAPPL with T-PROT=%s, and %s has %s; name another, or change its T-PROT", p.ptype, p.protocol, e, e.protocol())
	default:
		if e.pterms++; e.pterms == maxConnections+1 {
			c.errorf(at, "the BCAMAPPL %s has more than %d PTERMs; add another BCAMAPPL", quote(name), maxConnections)
		}
	}
	return e
}

// checkAppliName warns of an APPLI partner that openUTM would serve under the
// application's own name, but that here can neither call nor be called. e is its endpoint.
func (c *compiler) checkAppliName(p *ptermDef, e *endpointDef) {
	name := c.kdc.appliName
	switch {
	case name == "" || e == nil || p.protocol != protocolRFC1006 || e.address != "" || p.port != 0 || p.doubtful:
	case p.bcamappl.text == "":
		c.warnf(p.at, "%s will never have a connection, since MAX APPLINAME is not the default BCAMAPPL here; "+
			"name a BCAMAPPL that has a LISTENER-PORT, or add the partner's LISTENER-PORT", quote(p.name))
	case p.bcamappl.text == name:
		c.warnf(p.at, "%s will never have a connection, since the application name %s has no port; "+
			"give it one, as in BCAMAPPL NAME,LISTENER-PORT=7102, or add the partner's LISTENER-PORT", quote(p.name), quote(name))
	}
}

// makeUpEndpoint serves the PTERMs that name no BCAMAPPL. It takes no calls.
func (c *compiler) makeUpEndpoint(p *ptermDef) *endpointDef {
	e := &endpointDef{at: p.at, name: "*" + p.protocol}
	if e.record.Kind = tables.EndpointTransport; p.protocol == protocolSocket {
		e.record.Kind = tables.EndpointSocket
	}
	c.addEndpoint(e)
	return e
}
