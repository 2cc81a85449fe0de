package capi

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestMakeName(t *testing.T) {
	for tty, want := range map[string]string{"": "PROGRAM", "/dev/tty1": "PROGRA1", "/dev/ttyS0": "PROGRS0", "/dev/pts/12": "PRts/12"} {
		var name [8]byte
		rig.OK(t, MakeName(&name, text("PROGRAMS"), text(tty)))
		rig.Equal(t, "the name on "+tty, tables.Text(name[:]), want)
	}
}

func TestExpand(t *testing.T) {
	number := func(kind uint32, n int32) LogArgument { return LogArgument{Kind: kind, Number: uint32(n)} }
	word := LogArgument{Kind: argumentText, Text: text("%s")}
	for _, c := range []struct {
		format string
		args   []LogArgument
		want   string
	}{
		{"%c %3d %04x %lu%%", []LogArgument{number(argumentChar, 'a'), number(argumentByte, 257), number(argumentInt, 255), number(argumentInt, -1)}, "a   1 00ff 4294967295%"},
		{"%s and %d", []LogArgument{number(argumentUnsignedShort, -1), word}, "65535 and %s"},
		{"%n %s", nil, "%n %s"},
		{"left:", []LogArgument{number(argumentErrno, int32(syscall.ENOENT)), number(argumentStatus, 22), number(argumentX25Status, 99)},
			"left: no such file or directory Connection ended X.25 status 99"},
	} {
		rig.Equal(t, c.format, expand(c.format, c.args), c.want)
	}
}

func TestLogPrefersTheLanguageAndKeepsToOneLine(t *testing.T) {
	dir := t.TempDir()
	env := map[string]string{"ZCOM_MESSAGES": dir, "LANG": "fr", "ZCOM_LOG": filepath.Join(dir, "log")}
	rig.OK(t, os.WriteFile(filepath.Join(dir, "fr.msg"), []byte("\ufeffTILL 1 un %s\rOTHER 2 non\r"), 0o600))
	rig.OK(t, os.WriteFile(filepath.Join(dir, "default.msg"), []byte("TILL 1 one %s\r\nTILL\t2\ttwo %s\r\n"), 0o600))
	log := Log{Getenv: func(name string) string { return env[name] }}
	rig.OK(t, log.SetName(text("TILL")))
	for message := range int32(3) {
		rig.OK(t, log.Post(5, message+1, []LogArgument{{Kind: argumentText, Text: text("a\nb")}}))
	}
	written, err := os.ReadFile(env["ZCOM_LOG"])
	rig.OK(t, err)
	rig.Mentions(t, string(written), "00005 un a b\n", "00005 two a b\n", "00005 message 3 a b\n")
	rig.Equal(t, "lines", strings.Count(string(written), "\n"), 3)
}
