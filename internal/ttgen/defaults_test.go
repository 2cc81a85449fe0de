package ttgen

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

func configured(lines ...string) string {
	return "TTGEN\nConfiguration\n" + strings.Join(lines, "\n") + "\nEnd$\n"
}

// settingsOf reads every setting back from the tables.
func settingsOf(b *tables.Block) map[string]int {
	h, s := b.Header(), b.Settings()
	return map[string]int{
		programZLU: int(h.HSPZLU), terminalZLU: int(h.HTMZLU), logicalTerm: int(h.HLTMAX), physicalTerm: int(h.HPTMAX),
		interfaceTable: int(h.HNCARD), nodeEntry: int(h.HNDMAX), sparePorts: len(b.Ports()), bufferPool: int(h.HBPSIZE),
		logicalSize: int(h.HLTDSZE), queueLimit: int(h.HPQLIM), transmitLimit: int(h.HMAXTX), unackLimit: int(h.HUNACK),
		portLimit: int(h.HIPLIM), e1t1PortLimit: int(h.ETPLIM), maxMessage: int(s.MaxMessage), poolShare: int(s.PoolShare),
	}
}

func TestAbsentSettingMeansTheSameAsWithNoFile(t *testing.T) {
	equal(t, "the digest of an empty file", mustCompile(t, configured()).Digest(), tables.Default().Digest())

	for _, s := range settingStatements() {
		want, value := settingsOf(tables.Default()), 8
		if _, known := want[s.keyword]; !known {
			t.Fatalf("add %s to settingsOf", s.keyword)
		}
		switch s.keyword { // These settings are what others follow.
		case bufferPool:
			value = 256 << 20
			want[maxMessage] = value / 2
		case physicalTerm:
			want[logicalTerm], want[terminalZLU] = value, value
		case logicalTerm:
			want[terminalZLU] = value
		}
		want[s.keyword] = value
		equal(t, "with only "+s.keyword, settingsOf(mustCompile(t, configured(fmt.Sprint(s.keyword, " ", value)))), want)
	}
}

func TestSizesMeanTheSameAsWithNoFile(t *testing.T) {
	for text, sizes := range map[string][2]int{
		"":                                    {tables.DefaultPoolBytes, queue.DefaultQueues},
		"Buffer-Pool 256M\nProgram-ZLU 65000": {256 << 20, queue.MaxQueues},
	} {
		sized, err := ldm.SizedTables(sizes[0], sizes[1])
		if err != nil {
			t.Fatal(err)
		}
		equal(t, text, mustCompile(t, configured(text)).Digest(), sized.Digest())
	}
}

// naming returns the sections of an answer file that names n programs.
func naming(n int) string {
	return "Interface-Definition\nLOOPBACK 0\nPort-Definition\nPort 0:0\nTerminal-Definition\n" +
		numbered(n, "Term %[2]d 0:0 LOOP.TERM 0 0 1000 0 0 0 0 \"T\"\nReceiver P%[1]d\n")
}

func TestNamedProgramsLeaveRoomForOthers(t *testing.T) {
	for named, want := range map[int]uint16{200: 2048, 1792: 2048, 1793: 2049} {
		equal(t, fmt.Sprint(named, " named"), mustCompile(t, configured(naming(named))).Header().HSPZLU, want)
	}
}

func TestSystemWithTheFormerDefaultIsRecognised(t *testing.T) {
	for _, c := range []struct {
		file, system string
		want         bool
	}{
		{"", "", true},
		{"", "Program-ZLU 256", true},
		{naming(200), "Program-ZLU 456\n" + naming(200), true},
		{"", "Program-ZLU 255", false},
		{"Program-ZLU 2048", "Program-ZLU 256", false},
		{"Queue-Limit 5", "Program-ZLU 256", false},
	} {
		loaded, _, err := LoadConfiguration(writeText(t, filepath.Join(t.TempDir(), "a.answ"), configured(c.file)))
		if err != nil {
			t.Fatal(err)
		}
		equal(t, fmt.Sprintf("%.20q describes %.20q", c.file, c.system), loaded.Describes(mustCompile(t, configured(c.system))), c.want)
	}
}

func TestLargestPoolOfTheFormerDefaultStillCompiles(t *testing.T) {
	megabytes := 4095
	for ; megabytes > 0; megabytes-- {
		if _, err := ldm.SizedTables(megabytes<<20, 256); err == nil {
			break
		}
	}
	b, warnings, err := compileText(configured(fmt.Sprintf("Buffer-Pool %dM", megabytes)))
	if err != nil || b.Header().HSPZLU != 256 || !strings.Contains(fmt.Sprint(warnings), "so there are 256") {
		t.Fatalf("a pool of %dM gave the error %v and the warnings %v", megabytes, err, warnings)
	}
}
