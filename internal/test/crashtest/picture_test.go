package crashtest

import (
	"fmt"
	"strings"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

func (s *site) header() tables.Header {
	t, err := s.sys.Tables()
	s.must(err)
	return t.Header
}

// picture describes all that the changes alter, as a reader sees it. It leaves out
// what traffic alters, and what differs from one system to the next.
func (s *site) picture() string {
	var b strings.Builder
	all, err := s.core.ReadTables()
	s.must(err)
	h := &all.Header
	fmt.Fprintln(&b, "forbidden", h.HCSTATE < 0, tables.Text(h.HSNAME[:]), h.HUNACK, h.HNLTSL, h.HLTSTB[0], h.HNLTQL, h.HLTQTB[0])
	for _, port := range all.Ports {
		fmt.Fprintln(&b, "port", port.Kind, terminal.ConfigOf(&port), port.FirstPTT, port.Terminals)
	}
	terminals, err := s.core.Terminals.List()
	s.must(err)
	for _, addr := range terminals {
		s.pictureTerminal(&b, addr)
	}
	_, err = s.core.Lookup("FRESH")
	old, _ := s.core.Lookup("OLD")
	subscribers, _ := s.core.Subscribers(old, terminal.RoleNormal) // A topic that has gone has none.
	fmt.Fprintln(&b, "topics", err == nil, subscribers)
	return b.String()
}

func (s *site) pictureTerminal(b *strings.Builder, addr msg.Addr) {
	t, err := s.core.Terminal(addr)
	s.must(err)
	group, err := s.core.Group(addr)
	s.must(err)
	receivers, err := s.core.Subscribers(addr, terminal.RoleNormal)
	s.must(err)
	ltt, ptt := &t.LTT, &t.PTT
	fmt.Fprintf(b, "terminal %v %q %x %x group %v receivers %v\n", addr, t.Name, ltt.LTADDR, t.Extension, group, receivers)
	fmt.Fprintln(b, "  LTT", ltt.LTFLAG, ltt.LTMUX, ltt.LTPORT, ltt.LTTERM, ltt.LTPTERM, ltt.LTHDQN[0].QNMSG, ltt.LTHDQN[0].QBYTES)
	fmt.Fprintln(b, "  PTT", ptt.PTZLU, ptt.PTPZLK, ptt.PTLIST, ptt.Port, ptt.PTMX_TERM, ptt.Life, ptt.PTTXQB.QLIMIT)
	l, err := s.core.Terminals.LTERM(addr)
	s.must(err)
	fmt.Fprintln(b, "  LTERM", l.Primary, l.Master, l.Slaves, l.Record.Aliases)
}
