package ttgen

import (
	"math"
	"strings"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// The keywords of the Configuration section that take one number.
const (
	programZLU     = "Program-ZLU"
	terminalZLU    = "Terminal-ZLU"
	logicalTerm    = "Logical-Term"
	physicalTerm   = "Physical-Term"
	interfaceTable = "Interface-Table"
	nodeEntry      = "Node-Entry"
	sparePorts     = "Spare-Ports"
	bufferPool     = "Buffer-Pool"
	logicalSize    = "Logical-Size"
	queueLimit     = "Queue-Limit"
	transmitLimit  = "Transmit-Limit"
	unackLimit     = "Unack-Limit"
	portLimit      = "Port-Limit"
	e1t1PortLimit  = "E1T1-Port-Limit"
	maxMessage     = "Max-Message"
	poolShare      = "Pool-Share"
)

const (
	maxZLU            = math.MaxUint16
	maxProgramZLUs    = queue.MaxQueues
	spareProgramZLUs  = 256 // By default, at least this many are left for programs that the file does not name.
	defaultSparePorts = 16
	maxExtension      = 2048
)

// unit is what a setting counts.
type unit struct {
	form  string
	parse func(string) (int, bool)
}

var (
	inItems   = unit{"COUNT", parseNumber}
	inBytes   = unit{"BYTES (such as 200000, 512K or 32M)", parseSize}
	inPercent = unit{"PERCENT", func(text string) (int, bool) { return parseNumber(strings.TrimSuffix(text, "%")) }}
)

func settingStatements() []statement {
	return []statement{
		setting(programZLU, inItems, 1, maxProgramZLUs),
		setting(terminalZLU, inItems, 1, maxZLU),
		setting(logicalTerm, inItems, 1, maxZLU),
		setting(physicalTerm, inItems, 1, maxZLU),
		setting(interfaceTable, inItems, 0, math.MaxUint16),
		setting(nodeEntry, inItems, 1, math.MaxUint16),
		setting(sparePorts, inItems, 0, math.MaxUint16),
		setting(bufferPool, inBytes, tables.MinPoolBytes, math.MaxUint32),
		setting(logicalSize, inBytes, 0, maxExtension),
		setting(queueLimit, inItems, 1, tables.NoLimit),
		setting(transmitLimit, inItems, 1, tables.NoLimit),
		setting(unackLimit, inBytes, 1, tables.NoLimit),
		setting(portLimit, inBytes, 1, tables.NoLimit),
		setting(e1t1PortLimit, inBytes, 1, tables.NoLimit),
		setting(maxMessage, inBytes, 1, math.MaxUint32),
		setting(poolShare, inPercent, 1, 100),
	}
}

func setting(keyword string, u unit, least, most int) statement {
	return statement{keyword, configurationSection, keyword + " " + u.form, func(c *compiler, o *operands) {
		c.once(o, keyword)
		n := o.numeric(keyword, least, most, u.parse)
		if n == invalid {
			return
		}
		if keyword == logicalSize {
			n = roundUpTo8(o, keyword, n)
		}
		c.settings[keyword] = n
	}}
}

func roundUpTo8(o *operands, what string, n int) int {
	rounded := (n + 7) &^ 7
	if rounded != n {
		o.warnf("%s is %d, which is not a multiple of 8, and is rounded up to %d", what, n, rounded)
	}
	return rounded
}

func (c *compiler) systemName(o *operands) {
	c.once(o, "System-Name")
	o.store(c.name[:], "the system's name", o.word("the name"))
}

func (c *compiler) settingOr(keyword string, fallback int) int {
	if n, ok := c.settings[keyword]; ok {
		return n
	}
	return fallback
}

// tableSize returns the size that keyword gives a table, or if it is left out
// the size that is needed.
func (c *compiler) tableSize(keyword string, needed int, reason string) int {
	n := c.settingOr(keyword, needed)
	if n < needed {
		c.errorf(c.where(keyword), "%s is %d, but %s %d; raise it or leave it out", keyword, n, reason, needed)
	}
	return n
}

// counts settles the size of every table.
func (c *compiler) counts() tables.Counts {
	ptts := c.tableSize(physicalTerm, c.ptts, "the physical terminals number")
	ltts := c.tableSize(logicalTerm, max(c.ltts, ptts), "the terminals and Physical-Term need")
	// Terminals beyond Terminal-ZLU were reported on their own lines.
	terminals := c.settingOr(terminalZLU, max(c.highestZLU, ltts))
	if ltts > terminals && ltts > c.ltts {
		c.errorf(c.where(terminalZLU), "%s is %d, but there are %d logical terminal tables, and each needs a ZLU; "+
			"raise it or leave it out", terminalZLU, terminals, ltts)
	}
	interfaces := 0
	for number := range c.interfaces {
		interfaces = max(interfaces, number+1)
	}

	pool := c.settingOr(bufferPool, tables.DefaultPoolBytes)
	if largest := c.settingOr(maxMessage, 0); largest > pool {
		c.errorf(c.where(maxMessage), "%s is %d, but the whole pool is %d bytes; lower it or raise %s",
			maxMessage, largest, pool, bufferPool)
	}
	ifts := c.tableSize(interfaceTable, interfaces, "the interface numbers, which start at 0, need")
	ports := min(len(c.ports)+c.settingOr(sparePorts, min(interfaces, 1)*defaultSparePorts), math.MaxUint16)
	// There are no more LTTs or PTTs than ZLUs, so one check serves all three.
	added := c.kdc.terminals
	logons := 0
	if c.hasLogProcessor() {
		logons = ltts + added
	}
	return tables.Counts{
		Logons:         uint16(logons),
		Nodes:          uint16(c.tableSize(nodeEntry, 1+len(c.remotes), "the nodes number")),
		TerminalZLUs:   uint16(terminals + added),
		ProgramZLUs:    uint16(c.programZLUs(terminals + added)),
		LTTs:           uint16(ltts + added),
		ExtensionBytes: uint16(c.settingOr(logicalSize, 0)),
		PTTs:           uint16(ptts + added),
		IFTs:           c.withKDCDEF(ifts, min(len(c.kdc.ports), 1), "interfaces", interfaceTable),
		Ports:          c.withKDCDEF(ports, len(c.kdc.ports), "ports", sparePorts),
		Applications:   uint16(len(c.applications)),
		Programs:       uint16(len(c.programs)),
		Endpoints:      uint16(len(c.kdc.endpoints)),
		PoolBytes:      uint32(pool),
	}
}

func (c *compiler) programZLUs(terminals int) int {
	named := len(c.programs)
	n := c.tableSize(programZLU, max(named, 1), "the programs that Receiver and Application name number")
	if _, given := c.settings[programZLU]; !given {
		usual := max(queue.DefaultQueues, named+spareProgramZLUs)
		n = max(n, min(usual, maxProgramZLUs, maxZLU-terminals))
	}
	switch {
	case terminals+n <= maxZLU:
	case c.kdc.terminals > 0:
		c.errorf(c.kdc.first, "%d terminal ZLUs, of which KDCDEF takes %d, and %d program ZLUs are more than the %d there can be; "+
			"lower CONNECTIONS, %s or %s", terminals, c.kdc.terminals, n, maxZLU, programZLU, terminalZLU)
	default:
		c.errorf(c.where(programZLU, terminalZLU), "%d terminal ZLUs and %d program ZLUs are more than the %d there can be; "+
			"lower %s, %s or the terminals' numbers", terminals, n, maxZLU, programZLU, terminalZLU)
	}
	return n
}

// formerCounts returns the counts that the same files had while Program-ZLU was 256 by default. It reports false if
// they are no different.
func (c *compiler) formerCounts(counts tables.Counts) (tables.Counts, bool) {
	const formerDefault, formerMost = 256, 10000
	n, named := formerDefault, len(c.programs)
	if named > formerDefault/2 {
		n = min(n+named, formerMost)
	}
	if _, given := c.settings[programZLU]; given || n < named || n >= int(counts.ProgramZLUs) {
		return counts, false
	}
	counts.ProgramZLUs = uint16(n)
	return counts, true
}
