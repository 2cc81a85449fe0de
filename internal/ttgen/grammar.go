package ttgen

import (
	"slices"
	"strings"
)

// section is a part of an answer file. They must come in this order.
type section int

const (
	beforeStart section = iota
	startSection
	configurationSection
	interfaceSection
	portSection
	subchannelSection
	terminalSection
	applicationSection
	nodeSection
	endSection
)

var sectionNames = []string{
	"", "TTGEN", "Configuration", "Interface-Definition", "Port-Definition", "Subchannel-Definition",
	"Terminal-Definition", "Application-Definition", "Node-Definition", "End$",
}

// statement is one kind of line. One without a handler starts its section.
type statement struct {
	keyword string
	section section
	form    string
	handle  func(*compiler, *operands)
}

var statements = slices.Concat(headings(), settingStatements(), interfaceStatements(), []statement{
	{"System-Name", configurationSection, `System-Name "NAME"`, (*compiler).systemName},
	{"Logical-Data", configurationSection, "Logical-Data APPLICATION LABEL OFFSET SIZE", (*compiler).logicalData},
	{"Port", portSection, "Port INTERFACE:PORT ...", (*compiler).port},
	{"Subch", subchannelSection, "Subch INTERFACE:PORT:SUBCHANNEL MODE [ITBS=N] [INV=ON] [ts:SLOT:MASK]...", (*compiler).subchannel},
	{"Term", terminalSection, `Term ZLU INTERFACE:PORT DEVICE POLL SELECT APPLICATION INSTITUTION BRANCH WORKSTATION AREA "DESCRIPTION"`, (*compiler).term},
	{"Pterm", terminalSection, "Pterm INTERFACE:PORT DEVICE POLL SELECT", (*compiler).pterm},
	{"Lterm", terminalSection, `Lterm ZLU DEVICE ADDRESS APPLICATION INSTITUTION BRANCH WORKSTATION AREA "DESCRIPTION"`, (*compiler).lterm},
	{"Repeat", terminalSection, "Repeat COUNT", afterTerminal((*compiler).repeat)},
	{"Receiver", terminalSection, "Receiver PROGRAM", afterTerminal((*compiler).receiver)},
	{"Logged-In", terminalSection, "Logged-In APPLICATION", afterTerminal((*compiler).loggedIn)},
	{"Peer", terminalSection, `Peer "ADDRESS"`, afterTerminal((*compiler).peer)},
	{"Option", terminalSection, "Option WORD [WORD]", afterTerminal((*compiler).optionWords)},
	{"Ldata", terminalSection, "Ldata OFFSET|NAME:LABEL:OFFSET STRING|BYTES|INT16 VALUE...", afterTerminal((*compiler).ldata)},
	{"Udata", terminalSection, `Udata "TEXT"`, afterTerminal((*compiler).udata)},
	{"Application", applicationSection,
		"Application NAME PROGRAM [Sign-In] [AM0SG] [EBCDIC] [Record=381|1055|4095] [SNA] [Stopped] [Max=N] [Terminals=LIST]", (*compiler).application},
	{"Flow-Control", nodeSection, "Flow-Control LOW HIGH", (*compiler).flowControl},
	{"Local-Node", nodeSection, `Local-Node NUMBER ["HOST:PORT"]`, (*compiler).localNode},
	{"Remote-Node", nodeSection, `Remote-Node NUMBER TIMEOUT "HOST:PORT"... (up to 4)`, (*compiler).remoteNode},
}, networkStatements(), timerStatements())

var statementByKeyword = func() map[string]*statement {
	index := make(map[string]*statement)
	for i := range statements {
		index[strings.ToUpper(statements[i].keyword)] = &statements[i]
	}
	// One edition of HP's manual cuts this heading to 20 characters.
	index["SUBCHANNEL-DEFINITIO"] = index["SUBCHANNEL-DEFINITION"]
	return index
}()

func headings() []statement {
	var all []statement
	for s := startSection; s <= endSection; s++ {
		all = append(all, statement{keyword: sectionNames[s], section: s, form: sectionNames[s] + ", on a line of its own"})
	}
	return all
}

// keywords lists the statements for which wanted is true.
func keywords(wanted func(statement) bool) []string {
	var names []string
	for _, s := range statements {
		if wanted(s) {
			names = append(names, s.keyword)
		}
	}
	return names
}

// statement compiles one statement.
func (c *compiler) statement(o *operands) {
	keyword := o.take().text
	s := statementByKeyword[strings.ToUpper(keyword)]
	if s == nil {
		if s = c.unknownStatement(o, keyword); s == nil {
			return
		}
	}
	if c.section == beforeStart && s.section != startSection {
		o.errorf("an answer file starts with TTGEN; add that line before this one")
		c.section = startSection
	}
	o.form = s.form
	if s.handle == nil {
		c.heading(o, s.section)
	} else {
		if s.section != c.section {
			o.errorf("%s belongs in the %s section; put it under that heading", s.keyword, sectionNames[s.section])
			c.section = max(c.section, s.section)
		}
		s.handle(c, o)
	}
	o.end()
}

// unknownStatement reports a keyword. It returns the statement that was probably
// meant, so that one slip does not make errors of the lines that depend on it.
func (c *compiler) unknownStatement(o *operands, keyword string) *statement {
	guess := nearest(keyword, keywords(func(s statement) bool { return s.section == c.section || s.handle == nil }))
	elsewhere := nearest(keyword, keywords(func(statement) bool { return true }))
	here := keywords(func(s statement) bool { return s.section == c.section && s.handle != nil })
	switch {
	case guess != "":
		o.errorf("unknown statement %s; did you mean %s?", quote(keyword), guess)
		o.lost = true
		return statementByKeyword[strings.ToUpper(guess)]
	case c.section == beforeStart:
		o.errorf("an answer file starts with TTGEN, not %s; a comment goes between /* and */", quote(keyword))
	case elsewhere != "":
		o.errorf("unknown statement %s; did you mean %s, in the %s section?",
			quote(keyword), elsewhere, sectionNames[statementByKeyword[strings.ToUpper(elsewhere)].section])
	case c.section == startSection:
		c.ignore(o, "run option", keyword)
	case c.section == terminalSection && c.physical != nil && c.physical.device.protocol == x25Link:
		c.ignore(o, "X.25 link setting", keyword)
	default:
		o.errorf("unknown statement %s in the %s section; %s", quote(keyword), sectionNames[c.section], advice(keyword, here))
	}
	return nil
}

// ignore skips something that HP's compiler may have known and that has no use here.
func (c *compiler) ignore(o *operands, what, word string) {
	o.warnf("the %s %s is ignored", what, quote(word))
	if c.ignored++; c.ignored > maxIgnored {
		c.fatalf(o.at, "more than %d statements have no meaning; is this an answer file?", maxIgnored)
	}
}

func (c *compiler) heading(o *operands, s section) {
	switch {
	case s == c.section:
		o.errorf("the heading %s is given twice; remove this one", sectionNames[s])
	case s < c.section:
		o.errorf("%s must come before %s; move the section up", sectionNames[s], sectionNames[c.section])
	}
	c.section, c.source.ended = s, s == endSection
	if s == startSection {
		for _, f := range o.rest() {
			c.ignore(o, "run option", f.text)
		}
	}
}
