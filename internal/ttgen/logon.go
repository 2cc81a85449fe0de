package ttgen

import (
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/logon"
	"github.com/zcomrt/zcom/tables"
)

// logonDef is what one terminal's own statements ask of the log processor.
type logonDef struct {
	at          position // Of the request.
	routed      bool     // Whatever its port says.
	application string   // The one that it is always logged in to, in capitals.
	ant         int      // That one's index, counted from 1, once it is resolved.
}

func (d logonDef) wanted() bool { return d.routed || d.application != "" }

func (c *compiler) loggedIn(o *operands) {
	name := o.word("the application's name")
	switch {
	case c.logical == nil:
		o.errorf("a Pterm cannot log in; move Logged-In below one of its Lterms")
	case c.logical.logon.application != "":
		o.errorf("the terminal is already logged in at %s; keep one Logged-In", c.logical.logon.at)
	case name == "":
		o.errorf("Logged-In names no application; give a name from the Application-Definition section")
	default:
		c.logical.logon = logonDef{at: o.at, application: strings.ToUpper(name)}
	}
}

// readLogon reads LOGON and LOGGED-IN.
func (l *ltermDef) readLogon(o *kdcOperands) {
	key := "LOGON"
	if o.has("LOGGED-IN") {
		key = "LOGGED-IN"
	}
	l.ownLogon = o.has(key)
	l.logon = logonDef{at: o.where(key), application: strings.ToUpper(o.text("LOGGED-IN"))}
	l.logon.routed = o.yes("LOGON", l.logon.application != "")
	switch {
	case l.ownLogon && l.kind == tables.LTERMAlias:
		o.errorf(key, "an alias gets no input, so it has no %s; give that to its primary", key)
	case l.logon.application != "" && !l.logon.routed:
		o.errorf("LOGON", "LOGGED-IN needs the log processor, which LOGON=NO refuses; keep one")
	}
}

// effectiveLogon is the LTERM's own, or else its master's.
func (l *ltermDef) effectiveLogon() logonDef {
	if l.master != nil && !l.ownLogon {
		return l.master.logon
	}
	return l.logon
}

func (p *portDef) hasLogon() bool { return p != nil && p.record.Flags&tables.PortLogon != 0 }

func (c *compiler) hasLogProcessor() bool {
	return len(c.applications) > 0 || slices.ContainsFunc(c.ports, (*portDef).hasLogon) ||
		slices.ContainsFunc(c.kdc.lterms, func(l *ltermDef) bool { return l.logon.wanted() })
}

// checkLogons needs every terminal to have its ZLU and its port.
func (c *compiler) checkLogons() {
	for i := range c.applications {
		c.restrict(&c.applications[i])
	}
	if len(c.errors) > 0 {
		return
	}
	reported := make(map[position]bool) // One statement can speak for many terminals.
	for _, p := range c.physicals {
		for _, l := range p.logicals {
			if l.logon.application != "" && !reported[l.logon.at] {
				reported[l.logon.at] = !c.logIn(l, p.copies)
			}
		}
	}
	if len(c.errors) > 0 || !c.hasLogProcessor() {
		return
	}
	c.checkLogName()
	c.warnOfReach()
	c.warnOfReceivers()
}

// logIn makes the permanent logins of a terminal and its copies, and reports whether it could.
func (c *compiler) logIn(l *logicalDef, copies int) bool {
	at, name := l.logon.at, l.logon.application
	names := c.applicationNames()
	i := slices.Index(names, name)
	if i < 0 {
		remedy := "define it under Application-Definition"
		if guess := nearest(name, names); guess != "" {
			remedy += ", or did you mean " + guess + "?"
		}
		c.errorf(at, "there is no application %s; %s", quote(name), remedy)
		return false
	}
	app := &c.applications[i]
	for zlu := l.zlu; zlu < l.zlu+copies; zlu++ {
		if !app.record.Admits(uint16(zlu)) {
			c.errorf(at, "the application %s does not admit ZLU %d; add the terminal to Terminals at %s", name, zlu, app.at)
			return false
		}
	}
	if app.permanent += copies; app.record.MaxLogins != 0 && app.permanent > int(app.record.MaxLogins) {
		c.errorf(at, "this logs more terminals in to %s than its Max of %d; raise that at %s", name, app.record.MaxLogins, app.at)
		return false
	}
	l.logon.ant = i + 1
	return true
}

func (c *compiler) checkLogName() {
	const problem = "%s is the log processor's address, and cannot also name %s; choose another name"
	if number := c.programNumber[logon.Name]; number != 0 {
		c.errorf(c.programAt[number-1], problem, logon.Name, "a program")
	}
	if l := c.kdc.ltermByName[logon.Name]; l != nil {
		c.errorf(l.at, problem, logon.Name, "an LTERM or an access point")
	}
}

// warnOfReach finds the applications that nobody could log in to, and the ports and
// LTERMs from which none could be.
func (c *compiler) warnOfReach() {
	reached := make([]bool, len(c.applications))
	served := make(map[position]bool) // By the statement that asks for the log processor.
	var asking []position
	ask := func(at position, ok bool) {
		if _, seen := served[at]; !seen {
			asking = append(asking, at)
		}
		served[at] = served[at] || ok
	}
	for _, port := range c.ports {
		if port.hasLogon() && port.id.subchannel == 0 {
			ask(port.at, len(port.physicals) == 0 && len(c.applications) > 0)
		}
	}
	for _, p := range c.physicals {
		for _, l := range p.logicals {
			switch {
			case l.logon.wanted():
				ok := c.reach(l, p.copies, reached)
				if ask(l.logon.at, ok); p.port.hasLogon() {
					ask(p.port.at, ok)
				}
			case p.port.hasLogon():
				ask(p.port.at, c.reach(l, p.copies, reached))
			}
		}
	}
	remedy := "add one of its terminals to an application's Terminals"
	if len(c.applications) == 0 {
		remedy = "define one under Application-Definition"
	}
	for _, at := range asking {
		if !served[at] {
			c.warnf(at, "the log processor routes this input, but there is no application to log in to; %s", remedy)
		}
	}
	var unreached []string
	for i, name := range c.applicationNames() {
		if !reached[i] {
			unreached = append(unreached, name)
		}
	}
	if len(unreached) > 0 {
		c.warnf(c.applications[slices.Index(reached, false)].at,
			"no terminal can log in to %s; give Logon to a port whose terminals are admitted, or use Logged-In", someOf(unreached))
	}
}

// reach marks the applications that a routed terminal or its copies can use, and reports whether there is one.
func (c *compiler) reach(l *logicalDef, copies int, reached []bool) (some bool) {
	if l.logon.ant != 0 {
		reached[l.logon.ant-1] = true
		return true
	}
	for i := range c.applications {
		if c.applications[i].admitsAny(span{l.zlu, l.zlu + copies - 1}) {
			reached[i], some = true, true
		}
	}
	return some
}

func (c *compiler) warnOfReceivers() {
	const problem = "the log processor routes this terminal's input to applications, so its receiver %s gets only its status; " +
		"remove the receiver, or have the terminal log in to an application of that program"
	for _, p := range c.physicals {
		for _, l := range p.logicals {
			receiver := l.receiver
			if !p.isPterm() { // A Pterm's is its multiplexer.
				receiver = p.receiver
			}
			if l.receiverAt.file != nil && (l.logon.wanted() || p.port.hasLogon()) {
				c.warnf(l.receiverAt, problem, quote(c.programs[receiver-1]))
			}
		}
	}
	for _, l := range c.kdc.lterms {
		if l.program != 0 && l.effectiveLogon().wanted() {
			c.warnf(l.receiver.at, problem, quote(c.programs[l.program-1]))
		}
	}
}
