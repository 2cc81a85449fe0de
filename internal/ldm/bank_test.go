package ldm

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/zcomrt/zcom/tables"
)

// Load turns answer files and KDCDEF files into tables.
var Load func(paths ...string) (*tables.Block, error)

const bankStatements = `LTERM BANK
LTERM BANK1,BUNDLE=BANK
LTERM BANK2,BUNDLE=BANK
LTERM POST
LTERM POST1,BUNDLE=POST
LTERM SOLO
LTERM PAY,GROUP=BANK
LTERM NOTE,GROUP=SOLO
PTERM B1,LTERM=BANK1,PTYPE=SOCKET,PRONAM=localhost
PTERM B2,LTERM=BANK2,PTYPE=SOCKET,PRONAM=localhost
PTERM P1,LTERM=POST1,PTYPE=SOCKET,PRONAM=localhost
PTERM S,LTERM=SOLO,PTYPE=SOCKET,PRONAM=localhost
ACCESS-POINT STOCK,T-SEL=C'STOCK',CONNECTIONS=2
`

// bankNames are the destinations in a bank.
var bankNames = []string{"PAY", "NOTE", "BANK", "BANK2", "POST", "SOLO", "STOCK", "1", "Q"}

// A bank is a branch with groups, bundles and an access point. It has a message for
// each destination in the timetable, due now, and then two on their way there.
type bank struct{ branch }

func newBank(t *testing.T) bank {
	t.Helper()
	dir := t.TempDir()
	answers, statements := filepath.Join(dir, "bank.answ"), filepath.Join(dir, "bank.def")
	must(t, os.WriteFile(answers, fmt.Appendf(nil, branchAnswers, 300_000), 0o600))
	must(t, os.WriteFile(statements, []byte(bankStatements), 0o600))
	config, err := Load(answers, statements)
	must(t, err)
	b := bank{branch{create(t, config), t}}
	p := mustOpen(t, b.Attachment, "Q", OpenOptions{})
	defer p.Close()
	tx := p.Begin()
	for n, name := range bankNames {
		must(t, tx.Put(b.at(name), payload(n, 100*n), After(0), SendOptions{Mode: []uint8{0, 7}[n%2]}))
	}
	must(t, tx.TryCommit())
	must(t, b.BecomeMonitor())
	table, r := b.timetable()
	must(t, table.takeAll(r))
	table.tx.p.Close()
	must(t, errors.Join(tx.Put(p.addr, nil, At(time.Now()), SendOptions{}), tx.Put(b.at("PAY"), nil, After(0), SendOptions{}), tx.TryCommit()))
	return b
}

func (b bank) timetable() (*timetable, *reader) {
	p, err := b.systemProgram(b.delayQueue())
	must(b.t, err)
	return &timetable{tx: p.Begin(), a: b.Attachment, held: map[Addr][]ticket{}}, p.reader
}

func (b bank) at(name string) Addr {
	addr, err := b.Lookup(name)
	must(b.t, err)
	return addr
}

func (b bank) record(name string) *tables.LTERM { return b.lterm(b.term(b.at(name).ZLU()).circuit) }

// putOff returns the block of the first message in the timetable.
func (b bank) putOff() []byte { return b.body(b.blocks(tagDelayed)[0]) }

// Each is planted in a bank, and must give a fault of that kind with those words.
var bankPlantings = []struct {
	name, kind, words string
	plant             func(b bank)
}{
	{"an alias of nothing", FaultLink, `alias "PAY" leads to no primary`, func(b bank) { b.record("PAY").Primary = 0 }},
	{"an alias of a program", FaultLink, `alias "PAY" leads to no primary`, func(b bank) { b.record("PAY").Primary = b.at("Q").ZLU() }},
	{"an alias of itself", FaultLink, `alias "PAY" leads to no primary`, func(b bank) { b.record("PAY").Primary = b.at("PAY").ZLU() }},
	{"an alias of a slave", FaultLink, `alias "PAY" leads to no primary`, func(b bank) { b.record("PAY").Primary = b.at("BANK1").ZLU() }},
	{"an alias of what is no LTERM", FaultLink, `alias "PAY" leads to no primary`, func(b bank) { b.record("PAY").Primary = 1 }},
	{"half a move of an alias", FaultCount, `"POST" has 1 aliases, and counts 0`, func(b bank) { b.record("PAY").Primary = b.at("POST").ZLU() }},
	{"a primary that counts too many", FaultCount, `"SOLO" has 1 aliases, and counts 2`, func(b bank) { b.record("SOLO").Aliases++ }},

	{"a master with no slaves", FaultCount, `"POST" counts 0 slaves`, func(b bank) { b.record("POST").Slaves = 0 }},
	{"slaves beyond the table", FaultCount, `"STOCK" counts 999 slaves`, func(b bank) { b.record("STOCK").Slaves = 999 }},
	{"slaves with no master", FaultCount, `"SOLO" counts 1 slaves`, func(b bank) { b.record("SOLO").Slaves = 1 }},
	{"half a swap", FaultLink, "in two bundles", func(b bank) { b.record("POST").FirstSlave = b.record("BANK").FirstSlave }},
	{"a slave of another master", FaultLink, `"BANK1" and its master disagree`, func(b bank) { b.record("BANK1").Master = b.at("POST").ZLU() }},
	{"a slave that its master has lost", FaultLink, `"BANK2" and its master disagree`, func(b bank) { b.record("BANK").Slaves-- }},

	{"a message for later that is none", FaultLeak, "not yet due, but it has no destination", func(b bank) { clear(b.take(300, newTag(tagDelayed, 0, 99))) }},
	{"a message for later longer than its buffer", FaultLeak, "not yet due, but its length", func(b bank) { native.PutUint32(b.putOff()[16:], 9000) }},
	{"a message for later that is entered out of turn", FaultDoubleOwn, "the timetable", func(b bank) {
		block := b.blocks(tagMessage)[1]
		b.pool.Transfer(block.Offset, b.pool.Owner(block.Offset), uint64(newTag(tagDelayed, 0, 99)))
	}},
}
