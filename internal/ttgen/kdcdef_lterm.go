package ttgen

import (
	"maps"
	"slices"

	"github.com/zcomrt/zcom/tables"
)

const maxQLEV = 32767

// ltermDef is an LTERM, or the terminal that stands for an access point.
type ltermDef struct {
	at       position
	name     string
	user     string
	kind     tables.LTERMKind
	flags    uint8
	limit    int // QLEV; 0 for an access point.
	off      bool
	doubtful bool // An error may have hidden its GROUP, its BUNDLE or its PTERM.

	group, bundle, receiver kdcValue
	associations            int
	logon                   logonDef
	ownLogon                bool // It has LOGON or LOGGED-IN, so its master's do not count.

	// These are set when names are resolved.
	order           int // Index in kdcdef.lterms.
	primary, master *ltermDef
	slaves          []*ltermDef
	aliases         int
	pterm           *ptermDef
	endpoint        *endpointDef
	program         int // The receiver's number, or 0.
	zlu             int
}

func flagIf(set bool, flag uint8) uint8 {
	if set {
		return flag
	}
	return 0
}

func (c *compiler) kdcLTERM(o *kdcOperands) {
	o.checkName("LTERM")
	restart := o.yes("RESTART", true)
	l := &ltermDef{
		at: o.at, name: o.name, kind: tables.LTERMPlain, user: o.text("USER"), doubtful: o.lost,
		group: o.reference("GROUP"), bundle: o.reference("BUNDLE"), receiver: o.values["RECEIVER"],
		limit: o.number("QLEV", 1, maxQLEV, maxQLEV),
		off:   o.choice("STATUS", "ON", "OFF") == "OFF",
		flags: flagIf(restart, tables.LTERMRestart) |
			flagIf(o.yes("QAMSG", restart), tables.LTERMQueue) |
			flagIf(o.choice("USAGE", "D", "O") == "O", tables.LTERMOutputOnly),
	}
	if l.user != "" && !kdcName.MatchString(l.user) {
		o.errorf("USER", "%s cannot be a USER; use 1 to 8 letters, digits, $, # or @", quote(l.user))
	}
	switch {
	case o.has("GROUP") && o.has("BUNDLE"):
		o.errorf("BUNDLE", "GROUP and BUNDLE cannot go together; an LTERM is an alias or a slave, so keep one")
		l.group.text, l.doubtful = "", true
	case o.has("GROUP"):
		l.kind = tables.LTERMAlias
		if o.has("RECEIVER") {
			o.errorf("RECEIVER", "an alias gets no input, so it has no RECEIVER; give that to its primary")
		}
	}
	l.readLogon(o)
	c.addLTERM(l)
}

// reference returns an operand that names something.
func (o *kdcOperands) reference(key string) kdcValue { return kdcValue{o.text(key), o.where(key)} }

// addLTERM reports whether the name was free.
func (c *compiler) addLTERM(l *ltermDef) bool {
	k := &c.kdc
	if earlier := k.ltermByName[l.name]; earlier != nil {
		c.errorf(l.at, "the name %s is already taken at %s; each LTERM and ACCESS-POINT needs its own", quote(l.name), earlier.at)
		return false
	}
	if l.name == "" {
		return false
	}
	if isDigits(l.name) {
		c.errorf(l.at, "the name %s is all digits, and would be taken for a ZLU; put a letter in it", quote(l.name))
	}
	if k.terminals += 1 + l.associations; k.terminals >= maxZLU {
		c.fatalf(l.at, "the LTERMs and access points need more than %d ZLUs; remove some, or lower CONNECTIONS", maxZLU-1)
	}
	l.order = len(k.lterms)
	k.lterms, k.ltermByName[l.name] = append(k.lterms, l), l
	return true
}

// checkKDCDEF resolves every name, and checks what no one statement shows.
func (c *compiler) checkKDCDEF() {
	if c.stopped {
		return
	}
	for _, l := range c.kdc.lterms {
		c.joinBundle(l)
	}
	c.attachPTERMs()
	var partnerless []string
	for _, l := range c.kdc.lterms {
		c.joinGroup(l)
		if l.master != nil {
			c.needPartner(l, l.at, "the slave")
			l.limit, l.flags = l.master.limit, l.flags&^tables.LTERMOutputOnly|l.master.flags&tables.LTERMOutputOnly
		}
		if l.receiver.text != "" {
			l.program = c.namedProgram(&operands{report: &c.report, at: l.receiver.at}, unquoted(l.receiver.text))
		}
	}
	for _, l := range c.kdc.lterms {
		c.checkAddressName(l)
		if l.kind == tables.LTERMPlain && !l.hasPartner() && l.master == nil && l.aliases == 0 && !l.doubtful && (l.pterm == nil || !l.pterm.unserved) {
			partnerless = append(partnerless, l.name)
		}
	}
	if len(partnerless) > 0 {
		c.warnf(c.kdc.ltermByName[partnerless[0]].at,
			"without a PTERM of PTYPE APPLI or SOCKET, these LTERMs will never have a connection: %s", someOf(partnerless))
	}
	c.checkAddresses()
	c.planPorts()
	c.warnOfSkipped()
}

func (c *compiler) checkAddressName(l *ltermDef) {
	if c.programNumber[l.name] != 0 {
		c.errorf(l.at, "%s is also the name of a program, and Lookup could not tell them apart; rename one", quote(l.name))
	}
	if at, ok := c.kdc.tacAt[l.name]; ok && l.kind != tables.LTERMAccessPoint {
		c.errorf(l.at, "%s is also the name of the TAC at %s, and LTERMs and TACs share their names; rename one", quote(l.name), at)
	}
}

// findLTERM returns the LTERM that an operand names, or nil.
func (c *compiler) findLTERM(key string, v kdcValue) *ltermDef {
	switch l := c.kdc.ltermByName[v.text]; {
	case v.text == "" || c.stopped:
	case l == nil:
		c.errorf(v.at, "%s names %s, and there is no such LTERM; %s", key, quote(v.text), defineOrCorrect(v.text, c.kdc.ltermByName))
	case l.kind == tables.LTERMAccessPoint:
		c.errorf(v.at, "%s names %s, which is an ACCESS-POINT; name an LTERM", key, quote(v.text))
	default:
		return l
	}
	return nil
}

func defineOrCorrect[T ltermDef | endpointDef](name string, defined map[string]*T) string {
	const mostToSearch = 2000
	if len(defined) <= mostToSearch {
		if guess := nearest(name, slices.Sorted(maps.Keys(defined))); guess != "" {
			return "define it, or did you mean " + quote(guess) + "?"
		}
	}
	return "define it"
}

// leader returns the primary or the master that an operand of l names, or nil.
func (c *compiler) leader(l *ltermDef, key, role string, v kdcValue) *ltermDef {
	leader := c.findLTERM(key, v)
	switch {
	case leader == nil:
	case leader == l:
		c.errorf(v.at, "%s cannot be its own %s; name another LTERM in %s", quote(l.name), role, key)
	case leader.kind == tables.LTERMAlias:
		c.errorf(v.at, "%s is an alias, and cannot be a %s; name an LTERM that has neither GROUP nor BUNDLE", quote(v.text), role)
	case leader.bundle.text != "":
		c.errorf(v.at, "%s is a slave, and cannot be a %s; name its master, %s", quote(v.text), role, quote(leader.bundle.text))
	default:
		if leader.order > l.order {
			c.errorf(v.at, "the %s %s is defined only later, at %s; move it above this statement", role, quote(v.text), leader.at)
		}
		return leader
	}
	l.doubtful = l.doubtful || v.text != ""
	return nil
}

func (c *compiler) joinBundle(l *ltermDef) {
	if l.master = c.leader(l, "BUNDLE", "master", l.bundle); l.master == nil {
		return
	}
	if len(l.master.slaves) == tables.MaxSlaves {
		c.errorf(l.at, "the bundle %s has more than %d slaves; split it", quote(l.master.name), tables.MaxSlaves)
	}
	l.master.kind, l.master.slaves = tables.LTERMMaster, append(l.master.slaves, l)
}

func (c *compiler) joinGroup(l *ltermDef) {
	p := c.leader(l, "GROUP", "primary", l.group)
	if p == nil {
		return
	}
	l.primary, l.flags, l.limit = p, p.flags, p.limit
	if p.aliases++; p.aliases > 1 || p.kind == tables.LTERMMaster {
		return
	}
	c.needPartner(p, l.group.at, "the primary")
	if p.flags&tables.LTERMOutputOnly != 0 {
		c.errorf(l.group.at, "the primary %s has USAGE=O; a primary needs USAGE=D", quote(p.name))
	}
}

func (l *ltermDef) hasPartner() bool {
	return l.pterm != nil && l.pterm.protocol != "" && !l.pterm.unserved
}

func (c *compiler) needPartner(l *ltermDef, at position, role string) {
	switch {
	case l.hasPartner() || l.doubtful:
	case l.pterm != nil && l.pterm.unserved:
		c.errorf(at, "%s %s needs a connection; give the PTERM at %s a BCAMAPPL with T-PROT=%s", role, quote(l.name), l.pterm.at, l.pterm.protocol)
	case l.pterm == nil:
		c.errorf(at, "%s %s has no PTERM; give it one with PTYPE=APPLI or SOCKET", role, quote(l.name))
	default:
		c.errorf(at, "%s %s needs a PTERM with PTYPE=APPLI or SOCKET; change the one at %s", role, quote(l.name), l.pterm.at)
	}
}
