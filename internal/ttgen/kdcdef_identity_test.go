package ttgen

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/util/wholefile"
)

// twoPartners defines the LTERMs K and L, and a PTERM for each from its name and other operands.
func twoPartners(first, second string) string {
	return withSocket + "BCAMAPPL B2,T-PROT=SOCKET,LISTENER-PORT=8|BCAMAPPL ISO,LISTENER-PORT=9|BCAMAPPL DEAF,T-PROT=SOCKET|" +
		"LTERM K|LTERM L|PTERM " + first + ",LTERM=K|>PTERM " + second + ",LTERM=L"
}

const (
	socketAt        = ",PTYPE=SOCKET,BCAMAPPL=B,PRONAM="
	appliAt         = ",PTYPE=APPLI,BCAMAPPL=ISO,PRONAM="
	slavesOnOneHost = withSocket + "LTERM M|LTERM S1,BUNDLE=M|LTERM S2,BUNDLE=M|" +
		"PTERM S1,LTERM=S1" + socketAt + "h|PTERM S2,LTERM=S2" + socketAt + "h|"
)

func TestPartnersThatLookAlikeDrawAWarningInSourceAndImage(t *testing.T) {
	for _, test := range []markedCase{
		{twoPartners("P1"+socketAt+"h", "P2"+socketAt+"H."), `"K", "L" call from one host and`},
		{twoPartners("P1"+socketAt+"h,LISTENER-PORT=1", "P2"+socketAt+"h,LISTENER-PORT=2"), "name each PTERM PRTnnnnn"},
		{twoPartners("PRT01"+socketAt+"::1", "PRT02"+socketAt+"0:0::1"), "cannot be told apart"},
		{twoPartners("PRT07001"+socketAt+"localhost", "PRT07001"+socketAt+"127.0.0.1"), "one host and port 7001"},
		{twoPartners("BANK"+appliAt+"h", "'BANK    '"+appliAt+"h"), "with one T-selector"},
		{slavesOnOneHost + "LTERM L|>PTERM L,LTERM=L" + socketAt + "h", `"S1", "S2", "L"`},
		{slavesOnOneHost + "LTERM N|LTERM S3,BUNDLE=N|>PTERM S3,LTERM=S3" + socketAt + "h", `"S1", "S2", "S3"`},
		{"TTGEN|Interface-Definition|TCP 0|Port-Definition|Port 0:0 Listen 6|" +
			`Terminal-Definition|Term 1 0:0 TCP.TERM 0 0 0 0 0 0 0 "first"|End$|====|` +
			twoPartners("P1"+socketAt+"h", "P2"+socketAt+"h"), `"K", "L"`},
	} {
		b, warnings, place, err := compileMarked(test.source)
		if err != nil || len(warnings) != 1 || !strings.HasPrefix(warnings[0].String(), place) || !strings.Contains(warnings[0].Message, test.want) {
			t.Errorf("%s\ngave: %v %v\nwant one warning at %s with %q", test.source, warnings, err, place, test.want)
			continue
		}
		image := filepath.Join(t.TempDir(), "image")
		if err := wholefile.Write(image, 0o666, b.WriteImage); err != nil {
			t.Fatal(err)
		}
		_, again := mustLoad(t, image)
		equal(t, "the image's warnings", again, []Diagnostic{{image, 0, warnings[0].Message}})
	}
}

func TestPartnersThatCannotBeMixedUpDrawNoWarning(t *testing.T) {
	const uncalled = ",PTYPE=SOCKET,BCAMAPPL=DEAF,PRONAM=h,LISTENER-PORT=1"
	for _, source := range []string{
		twoPartners("PRT07001"+socketAt+"h", "PRT07002"+socketAt+"h"),
		twoPartners("PRT07001"+socketAt+"h", "OTHER"+socketAt+"h"),
		twoPartners("P1"+socketAt+"h", "P2"+socketAt+"g"),
		twoPartners("P1"+socketAt+"h", "P2,PTYPE=SOCKET,BCAMAPPL=B2,PRONAM=h"),
		twoPartners("P1"+appliAt+"h", "P2"+appliAt+"h"),
		twoPartners("P1"+uncalled, "P2"+uncalled),
		slavesOnOneHost,
	} {
		if _, warnings, _, err := compileMarked(source); err != nil || len(warnings) > 0 {
			t.Errorf("%s\ngave: %v %v", source, warnings, err)
		}
	}
}
