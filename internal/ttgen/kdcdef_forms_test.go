package ttgen

import (
	"fmt"
	"strings"
	"testing"
)

// Each form that openUTM takes must give the same tables as a plainer way to say it.
func TestOpenUTMsOtherFormsCompile(t *testing.T) {
	const (
		called  = "LTERM L|PTERM T,LTERM=L,BCAMAPPL=SHOP,LISTENER-PORT=9" + asAppli
		calling = "LTERM L|PTERM T,LTERM=L,BCAMAPPL=SHOP" + asAppli
		printer = "LTERM L,USAGE=O|PTERM P1,LTERM=L,PTYPE=PRINTER"
	)
	for _, test := range []struct{ form, plain, warning string }{
		{"BCAMAPPL B,T-SEL-FORMAT=A", "BCAMAPPL B,TSEL-FORMAT=A", ""},
		{apWithTSEL + "t-sel-format=E", apWithTSEL + "TSEL-FORMAT=E", ""},
		{"BCAMAPPL SHOP|" + called + ",T-SEL-FORMAT=A", "BCAMAPPL SHOP|" + called + ",TSEL-FORMAT=A", ""},
		{"REM the shop's names -----|BCAMAPPL B", "BCAMAPPL B", ""},

		{"MAX APPLINAME=SHOP|" + called, "BCAMAPPL SHOP|" + called, "the statements MAX"},
		{called + "|====|MAX TASKS=2, -|appli = SHOP ,KB=0", "BCAMAPPL SHOP|" + called, "the statements MAX"},
		{"MAX APPLINAME=SHOP|" + calling, "BCAMAPPL SHOP|" + calling, `the application name "SHOP" has no port`},
		{"MAX APPLINAME=SHOP|" + calling + "|BCAMAPPL SHOP,LISTENER-PORT=7", "BCAMAPPL SHOP,LISTENER-PORT=7|" + calling, "the statements MAX"},
		{"MAX APPLINAME=SHOP|LTERM L|PTERM T,LTERM=L" + asAppli, "LTERM L|PTERM T,LTERM=L" + asAppli, "not the default BCAMAPPL"},

		{printer + "|PTERM P2,LTERM=L,PTYPE=(PRINTER,LASER)|PTERM P3,LTERM=L,PTYPE=PRINTER", printer, `never have a connection: "L"`},

		{"BCAMAPPL SHOP,T-PROT=NEA|" + called, "LTERM L", `"NEA" in T-PROT is not supported`},
		{"BCAMAPPL SHOP,T-PROT=ISO|" + calling, "LTERM L", `"ISO" in T-PROT is not supported`},
		{"BCAMAPPL WEB,T-PROT=(SOCKET,*HTTP,SECURE),LISTENER-PORT=443|" + withSocket, withSocket, `"*HTTP" in T-PROT is not supported`},
	} {
		b, warnings, _, err := compileMarked(test.form)
		if err != nil {
			t.Errorf("%s\ngave: %v", test.form, err)
			continue
		}
		if b.Digest() != mustCompileMarked(t, test.plain).Digest() {
			t.Errorf("%s\ngave other tables than\n%s", test.form, test.plain)
		}
		if !strings.Contains(fmt.Sprint(warnings), test.warning) || test.warning == "" && len(warnings) > 0 {
			t.Errorf("%s\nwarned %v, want %q", test.form, warnings, test.warning)
		}
	}
}
