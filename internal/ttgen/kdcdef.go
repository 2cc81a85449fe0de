package ttgen

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// kdcdef holds what the KDCDEF files define. Their statements may come in almost
// any order, so names are resolved only when every file has been read.
type kdcdef struct {
	first position // Line 1 of the first file; its file is nil if there is none.

	lterms       []*ltermDef // With the access points' own terminals.
	ltermByName  map[string]*ltermDef
	pterms       []*ptermDef
	endpoints    []*endpointDef
	bcamappls    map[string]*endpointDef
	appliName    string // MAX APPLINAME, which a PTERM may name as its BCAMAPPL.
	accessPoints int
	tacAt        map[string]position

	// What has no meaning here, for the one warning.
	skippedAt                          position
	skippedStatements, skippedOperands []string
	skippedInclude                     bool // There was an OPTION DATA=.

	ports     []*kdcPort
	terminals int // With the associations.
}

// kdcForm is one of the KDCDEF statements that we compile.
type kdcForm struct {
	keyword  string
	operands []string
	unused   []string // openUTM's other operands.
	handle   func(*compiler, *kdcOperands)
}

var kdcForms = []kdcForm{
	{
		"LTERM",
		strings.Fields("GROUP BUNDLE RESTART QAMSG QLEV STATUS USAGE USER RECEIVER LOGON LOGGED-IN"),
		strings.Fields("ANNOAMSG CTERM FORMAT KERBEROS-DIALOG KSET LOCALE LOCK NETPRIO PLEV"),
		(*compiler).kdcLTERM,
	},
	{
		"PTERM",
		strings.Fields("LTERM PTYPE PRONAM BCAMAPPL LISTENER-PORT T-PROT TSEL-FORMAT CONNECT USP-HDR STATUS USAGE"),
		strings.Fields("CID ENCRYPTION-LEVEL IDLETIME MAP PROTOCOL TERMN"),
		(*compiler).kdcPTERM,
	},
	{
		"BCAMAPPL",
		strings.Fields("LISTENER-PORT LISTENER-HOST LISTENER-ID T-PROT TSEL-FORMAT"),
		strings.Fields("SIGNON-TAC USER-AUTH"),
		(*compiler).kdcBCAMAPPL,
	},
	{
		"ACCESS-POINT",
		strings.Fields("T-SEL S-SEL P-SEL AEQ LISTENER-PORT LISTENER-HOST LISTENER-ID T-PROT TSEL-FORMAT CONNECTIONS RECEIVER LOGON LOGGED-IN"),
		nil,
		(*compiler).kdcAccessPoint,
	},
}

var (
	kdcKeywords = strings.Fields("LTERM PTERM BCAMAPPL ACCESS-POINT EJECT END REMARK")
	// foreignKeywords are the other statements of openUTM's.
	foreignKeywords = strings.Fields(`ABSTRACT-SYNTAX ACCOUNT APPLICATION-CONTEXT AREA CHAR-SET CLUSTER CLUSTER-NODE CON
		CREATE-CONTROL-STATEMENTS DATABASE DEFAULT EDIT EXIT FORMSYS HTTP-DESCRIPTOR KSET LOAD-MODULE LPAP LSES LTAC
		MASTER-LU61-LPAP MASTER-OSI-LPAP MAX MESSAGE MPOOL MSG-DEST MUX OPTION OSI-CON OSI-LPAP PROGRAM QUEUE RESERVE
		RMXA ROOT SATSEL SESCHA SFUNC SHARED-OBJECT SIGNON SUBNET TAC TAC-PRIORITIES TACCLASS TCBENTRY TLS TPOOL
		TRANSFER-SYNTAX ULS USER UTMD`)
	includeOperand   = regexp.MustCompile(`(?i)(^|,)\s*DATA\s*=`)
	appliNameOperand = regexp.MustCompile(`(?i)(?:^|,)\s*APPLI(?:NAME)?\s*=\s*([^,\s]+)`)
	keywordShape     = regexp.MustCompile(`^[A-Z][A-Z0-9-]{1,31}$`)
)

// isKDCDEF goes by the first line that belongs to one language only.
func isKDCDEF(text string) bool {
	for line := range strings.SplitSeq(text, "\n") {
		line, _, _ = strings.Cut(line, `"`)
		word, rest := cutWord(line)
		word = strings.ToUpper(word)
		inAnswerFile := statementByKeyword[word] != nil
		inKDCDEF := slices.Contains(kdcKeywords, word) || slices.Contains(foreignKeywords, word) || validMarker.MatchString(word)
		switch {
		case strings.HasPrefix(word, "/*"), strings.HasPrefix(word, ";"), strings.HasPrefix(word, "#"):
			return false
		case inAnswerFile && inKDCDEF: // LTERM, PTERM and OPTION.
			if strings.Contains(rest, "=") {
				return true
			}
			if word != "OPTION" {
				return len(strings.Fields(rest)) < 4 && !strings.ContainsAny(rest, ":~")
			}
		case inAnswerFile, inKDCDEF:
			return inKDCDEF
		}
	}
	return false
}

func (c *compiler) readKDCDEF(name string, src []byte) {
	file, ok := c.source.openFile(name, len(src))
	if !ok {
		return
	}
	if c.kdc.first.file == nil {
		c.kdc.first = position{file, 1}
	}
	ended := false
	for s := range kdcStatements(&c.report, file, decode(file, src, &c.report)) {
		if ended && s.text != "" {
			c.warnf(s.at, "this and all that follows is ignored, because it comes after END")
			return
		}
		ended = ended || c.kdcStatement(s)
	}
}

// kdcStatement compiles one statement, and reports whether it is END.
func (c *compiler) kdcStatement(s *kdcStatement) bool {
	word, rest := cutWord(s.text)
	if strings.HasPrefix(word, ".") {
		if !validMarker.MatchString(word) {
			c.errorf(s.at, "%s is not a marker; after the dot, use a letter and up to 7 more letters or digits", quote(word))
		}
		word, rest = cutWord(rest)
	}
	keyword := strings.ToUpper(word)
	if slices.Contains(foreignKeywords, keyword) {
		c.skipStatement(s.at, keyword, rest)
		return false
	}
	if keyword != "" && !slices.Contains(kdcKeywords, keyword) {
		keyword = c.unknownKDCStatement(s, word)
	}
	if (keyword == "END" || keyword == "EJECT") && rest != "" && !s.damaged {
		c.errorf(s.at, "%s takes no operands; remove %s", keyword, quote(rest))
	}
	for i := range kdcForms {
		if form := &kdcForms[i]; form.keyword == keyword {
			form.handle(c, c.kdcOperands(s, form, rest))
		}
	}
	return keyword == "END" && !s.damaged
}

// unknownKDCStatement returns the keyword that was probably meant, or "".
func (c *compiler) unknownKDCStatement(s *kdcStatement, word string) string {
	guess := nearest(word, kdcKeywords)
	switch {
	case s.damaged:
	case strings.HasPrefix(word, ",") || strings.Contains(word, "="):
		c.errorf(s.at, "%s is not a statement; if it continues the line before, end that line with -", quote(word))
		return ""
	case guess != "":
		c.errorf(s.at, "unknown statement %s; did you mean %s?", quote(word), guess)
	case keywordShape.MatchString(strings.ToUpper(word)):
		c.skipStatement(s.at, strings.ToUpper(word), "")
	default:
		c.errorf(s.at, "%s is not a KDCDEF statement; a comment line starts with * or REMARK", quote(word))
	}
	s.damaged = true
	return guess
}

func (c *compiler) skipStatement(at position, keyword, rest string) {
	if keyword == "TAC" {
		name, _, _ := strings.Cut(rest, ",")
		c.kdc.tacAt[trimBlanks(name)] = at
	}
	if m := appliNameOperand.FindStringSubmatch(rest); keyword == "MAX" && m != nil && c.kdc.appliName == "" {
		c.kdc.appliName = unquoted(m[1]) // Of several, the first counts.
	}
	if keyword == "OPTION" && includeOperand.MatchString(rest) {
		c.kdc.skippedInclude = true
	}
	c.kdc.skip(&c.kdc.skippedStatements, at, keyword)
	if len(c.kdc.skippedStatements) > maxIgnored {
		c.fatalf(at, "more than %d kinds of statement have no meaning; is this a KDCDEF file?", maxIgnored)
	}
}

func (k *kdcdef) skip(list *[]string, at position, word string) {
	if k.skippedAt.file == nil {
		k.skippedAt = at
	}
	if !slices.Contains(*list, word) {
		*list = append(*list, word)
	}
}

func (c *compiler) warnOfSkipped() {
	var parts []string
	if list := c.kdc.skippedStatements; len(list) > 0 {
		parts = append(parts, "the statements "+strings.Join(list, ", "))
	}
	if list := c.kdc.skippedOperands; len(list) > 0 {
		parts = append(parts, "the operands "+strings.Join(list, ", "))
	}
	if c.kdc.skippedInclude {
		parts = append(parts, "name the file of OPTION DATA= on the command line, if it defines LTERMs")
	}
	if len(parts) > 0 {
		c.warnf(c.kdc.skippedAt, "these have no meaning here, and are skipped: %s", strings.Join(parts, "; "))
	}
}

// someOf lists the first few names.
func someOf(names []string) string {
	const most = 10
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, quote(name))
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(names)-most)
	}
	return strings.Join(quoted, ", ")
}
