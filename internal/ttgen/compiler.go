package ttgen

import "github.com/zcomrt/zcom/tables"

// compiler holds what the statements so far have defined. A faulty statement
// still defines what it can, so that later ones are checked against it.
type compiler struct {
	report
	source      preprocessor
	first, last position // The first file's last statement, and the last file's.
	section     section
	ignored     int

	given    map[string]position // Where each statement that may come once did.
	settings map[string]int
	name     [len(tables.Header{}.HSNAME)]byte
	regions  []region

	interfaces map[int]*interfaceDef
	cardAt     map[string]position // By hardware address.
	ports      []*portDef
	portByID   map[portID]*portDef
	listenerAt map[string]position // By address.

	physicals  []*physicalDef
	ptts, ltts int // Their numbers, with every Repeat counted.
	zluAt      map[int]position
	highestZLU int
	physical   *physicalDef       // The last Term or Pterm.
	logical    *logicalDef        // The last Term or Lterm, unless a Pterm came after it.
	preset     [maxExtension]bool // The bytes of its extension that have been given.

	programs      []string
	programAt     []position     // Where each is first named.
	programNumber map[string]int // Index in programs, plus 1.
	applications  []applicationDef

	local             tables.Node
	remotes           []tables.Node
	nodeAt            map[int]position
	hostlessAt        []position // The Remote-Node lines without an address.
	flowLow, flowHigh int
	network           *tables.Network // Nil until a statement sets part of it.

	kdc kdcdef

	buildFormer func() (*tables.Block, error) // Builds the tables by formerCounts. Nil if those are no different.
}

func newCompiler(readFile func(path string) ([]byte, error)) *compiler {
	c := &compiler{
		given:         make(map[string]position),
		settings:      make(map[string]int),
		interfaces:    make(map[int]*interfaceDef),
		cardAt:        make(map[string]position),
		portByID:      make(map[portID]*portDef),
		listenerAt:    make(map[string]position),
		zluAt:         make(map[int]position),
		programNumber: make(map[string]int),
		local:         tables.Node{Number: 1, Flags: tables.NodeValid | tables.NodeLocal},
		nodeAt:        make(map[int]position),
		flowHigh:      tables.NoLimit,
		kdc: kdcdef{
			ltermByName: make(map[string]*ltermDef),
			bcamappls:   make(map[string]*endpointDef),
			tacAt:       make(map[string]position),
		},
	}
	c.source = preprocessor{
		report:   &c.report,
		readFile: readFile,
		emit:     c.statement,
		macros:   macros{report: &c.report, defined: make(map[string][]field)},
	}
	return c
}

func (c *compiler) readFile(name string, src []byte) {
	// Whichever reader it is decodes the file again, and reports what is amiss.
	if isKDCDEF(decode(&sourceFile{}, src, &report{})) {
		c.readKDCDEF(name, src)
		return
	}
	if c.source.ended {
		c.fatalf(c.last, "End$ closes the configuration, but the file %s follows; "+
			"files are read as one, so only the last may have End$", quote(name))
		return
	}
	c.last = c.source.run(name, src)
	if c.first.file == nil {
		c.first = c.last
	}
}

// once reports a statement that has come before.
func (c *compiler) once(o *operands, keyword string) {
	if earlier, ok := c.given[keyword]; ok {
		o.errorf("%s is already given at %s; keep one", keyword, earlier)
		return
	}
	c.given[keyword] = o.at
}

// where returns the line of the first of the keywords that was given, or else
// the end of the input.
func (c *compiler) where(keywords ...string) position {
	for _, keyword := range keywords {
		if at, ok := c.given[keyword]; ok {
			return at
		}
	}
	return c.last
}

func (c *compiler) finish() (*tables.Block, []Diagnostic, error) {
	switch {
	case c.first.file == nil: // There are only KDCDEF files.
		c.first, c.last = c.kdc.first, c.kdc.first
	case c.section == beforeStart && len(c.errors) == 0:
		c.errorf(c.last, "there are no statements; the shortest answer file is the two lines TTGEN and End$")
	case c.section != beforeStart && !c.source.ended:
		c.errorf(c.last, "the file stops without End$; add that line, if nothing else is missing")
	}
	c.checkCards()
	c.checkTerminals()
	c.checkNodes()
	c.checkNetwork()
	c.checkKDCDEF()
	counts := c.counts()

	var kdcTerminals []kdcTerminal
	if len(c.errors) == 0 {
		kdcTerminals = c.placeKDCDEF(counts)
		c.checkLogons()
	}
	var b *tables.Block
	if len(c.errors) == 0 {
		if former, differ := c.formerCounts(counts); differ {
			c.buildFormer = func() (*tables.Block, error) { return c.build(former, kdcTerminals) }
		}
		var err error
		if b, err = c.build(counts, kdcTerminals); err != nil && c.buildFormer != nil {
			// A pool of nearly 4 GiB may leave room only for the smaller table.
			if b, err = c.buildFormer(); err == nil {
				c.warnf(c.where(bufferPool), "the pool leaves no room below 4 GiB for %d program ZLUs, so there are %d; lower %s, or give %s",
					counts.ProgramZLUs, b.Header().HSPZLU, bufferPool, programZLU)
			}
		}
		if err != nil {
			c.errorf(c.where(bufferPool), "%v", err)
		} else {
			warnOfLookalikes(&c.report, b, func(index int) position {
				return kdcTerminals[index-(c.ptts-len(kdcTerminals))].def.pterm.at // KDCDEF's terminals come last.
			})
		}
	}
	return b, inFileOrder(c.warnings), c.err()
}
