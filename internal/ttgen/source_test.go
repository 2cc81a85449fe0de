package ttgen

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/zcomrt/zcom/internal/util/wholefile"
	"github.com/zcomrt/zcom/tables"
)

func readText(tb testing.TB, path string) string {
	tb.Helper()
	src, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return string(src)
}

func writeText(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	encoded := func(e encoding.Encoding) func(string) string {
		return func(text string) string {
			text, err := e.NewEncoder().String(text)
			if err != nil {
				t.Fatal(err)
			}
			return text
		}
	}
	replaced := func(oldNew ...string) func(string) string { return strings.NewReplacer(oldNew...).Replace }
	// Strings, and the names of programs and files, are data and keep their case.
	const data = `"[^"]*"|'[^']*'|TELLER|CLEARING|LOANS|DEMUX|BERTHS?|X25UDT|/firmware\S+`
	isData, piece := regexp.MustCompile(data).MatchString, regexp.MustCompile(data+`|\w+| `)
	syntax := func(change func(string) string) func(string) string {
		return func(text string) string {
			return piece.ReplaceAllStringFunc(text, func(s string) string {
				if isData(s) {
					return s
				}
				return change(s)
			})
		}
	}
	for name, save := range map[string]func(string) string{
		"CRLF":             replaced("\n", "\r\n"),
		"CR":               replaced("\n", "\r"),
		"trailing blanks":  replaced("\n", " \t\n"),
		"indented":         replaced("\n", "\n  "),
		"comment after ~":  replaced("~", "~ /* more */"),
		"curly quotes":     replaced(`"Manager"`, "“Manager”", "'SHOP'", "‘SHOP’", `"shares the bundle"`, "“shares”"),
		"no last newline":  strings.TrimSpace,
		"Ctrl-Z":           func(text string) string { return text + "\x1a" },
		"tabs":             syntax(replaced(" ", "\t")),
		"no-break spaces":  syntax(replaced(" ", "\u00a0")),
		"lower case":       syntax(strings.ToLower),
		"upper case":       syntax(strings.ToUpper),
		"UTF-8 BOM":        encoded(unicode.UTF8BOM),
		"UTF-16LE":         encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":         encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE, no BOM": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE, no BOM": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32BE":         encoded(utf32.UTF32(utf32.BigEndian, utf32.UseBOM)),
		"Latin-1":          encoded(charmap.ISO8859_1),
	} {
		paths := []string{"testdata/branch.answ", "testdata/cards.answ"}
		if !strings.HasSuffix(name, " case") { // KDCDEF's names keep theirs.
			paths = append(paths, bundleFile, warehouseFile)
		}
		for _, path := range paths {
			text := readText(t, path)
			if b, _, err := compileText(save(text)); err != nil {
				t.Errorf("%s, %s: %v", path, name, err)
			} else if b.Digest() != mustCompile(t, text).Digest() {
				t.Errorf("%s, %s: the tables differ", path, name)
			}
		}
	}
}

func TestDirectives(t *testing.T) {
	b, _, err := compileFiles(map[string]string{
		"main.answ": `#include "site/all.inc"
			TTGEN
			Configuration
			System-Name "LIMIT"
			#ifdef SMALL
			  Queue-Limit 1
			  #ifndef LIMIT
			  #else
			    Unack-Limit 1
			  #endif
			#else
			  Queue-Limit LIMIT
			#endif
			Application-Definition
			Application PAY SELF Max=LIMIT
			End$`,
		"site/all.inc":    "# include <limits.inc>\n#define LIMIT \\\n BASE\n#define SELF SELF\n#define SMALL\n#undef SMALL",
		"site/limits.inc": "#define BASE 25 /* messages */",
	})
	if err != nil {
		t.Fatal(err)
	}
	h := b.Header()
	equal(t, "limits", []uint32{h.HPQLIM, h.HUNACK, b.RCAT()[0].MaxLogins}, []uint32{25, tables.NoLimit, 25})
	equal(t, "names", append(b.Programs(), tables.Text(h.HSNAME[:])), []string{"SELF", "LIMIT"})
}

func TestErrorNamesTheIncludedFile(t *testing.T) {
	_, _, err := compileFiles(map[string]string{
		"main.answ": "TTGEN\n#include \"sizes.inc\"\nEnd$",
		"sizes.inc": "/* two\nlines */\nConfiguration\nQueue-Limit 0",
	})
	wantError(t, err, "sizes.inc:4: error: Queue-Limit")
}

func TestOwnTtgendefineIsRead(t *testing.T) {
	b, _, err := compileFiles(map[string]string{
		"main.answ":                "#include \"/opt/acc/cfg/ttgendefine\"\nTTGEN\nConfiguration\nQueue-Limit OURS\nEnd$",
		"/opt/acc/cfg/ttgendefine": "#define OURS 8",
	})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "limit", b.Header().HPQLIM, 8)
}

func numbered(n int, format string) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i, i+1)
	}
	return text.String()
}

func TestLimitsGiveARefusal(t *testing.T) {
	chain := map[string]string{"main.answ": `#include "0"`}
	for i := range 20 {
		chain[fmt.Sprint(i)] = fmt.Sprintf(`#include "%d"`, i+1)
	}
	alone := func(text string) map[string]string { return map[string]string{"main.answ": text} }
	including := func(times int, text string) map[string]string {
		return map[string]string{"main.answ": strings.Repeat("#include \"a\"\n", times), "a": text}
	}
	long := "/*" + strings.Repeat("x", 1<<20) + "*/"
	for want, files := range map[string]map[string]string{
		"exceed 16 MiB":                     including(17, long),
		"nested more than 16 deep":          chain,
		"more than 1000 files":              including(1001, ""),
		"macros are nested more than 32":    alone(numbered(33, "#define M%d M%d\n") + "M0"),
		"the statement to more than 4096":   alone(numbered(20, "#define M%d M%d M%[2]d\n") + "M0"),
		"macros expand to more than 16 MiB": alone(numbered(30, "#define NOTHING_AT_ALL%d NOTHING_AT_ALL%d NOTHING_AT_ALL%[2]d\n") + "#define NOTHING_AT_ALL30\nNOTHING_AT_ALL0"),
		"the statement has more than 4096":  alone(strings.Repeat("a ", 4097)),
		"more than 500 statements":          alone("TTGEN\n" + strings.Repeat("zzz\n", 501)),
		"stopping after 500 errors":         alone(strings.Repeat("zzz\n", 600)),
		"at most 20 Logical-Data":           alone("TTGEN\nConfiguration\nLogical-Size 8\n" + numbered(21, "Logical-Data %[2]d L%[1]d 0 8\n")),
		"at most 256 applications":          alone("TTGEN\nApplication-Definition\n" + numbered(257, "Application A%d P%d\n")),
		"neither text nor an image":         alone("\x7fELF\x02\x01\x01\x00\x00\x00"),
	} {
		_, _, err := compileFiles(files)
		wantError(t, err, want)
	}
}

func TestLoadJoinsFiles(t *testing.T) {
	dir := t.TempDir()
	head, tail, _ := strings.Cut(readText(t, "testdata/branch.answ"), "Port-Definition")
	writeText(t, filepath.Join(dir, "rest.inc"), "Port-Definition"+tail)
	first := writeText(t, filepath.Join(dir, "first.answ"), head)
	second := writeText(t, filepath.Join(dir, "second.answ"), `#include "rest.inc"`)
	whole, _ := mustLoad(t, "testdata/branch.answ")
	joined, _ := mustLoad(t, first, second)
	equal(t, "digest", joined.Digest(), whole.Digest())

	_, _, err := Load("testdata/branch.answ", "testdata/cards.answ")
	wantError(t, err, "only the last may have End$")
}

func TestLoadKnowsAnImageByItsContents(t *testing.T) {
	source, _ := mustLoad(t, "testdata/branch.answ")
	path := filepath.Join(t.TempDir(), "image")
	if err := wholefile.Write(path, 0o666, source.WriteImage); err != nil {
		t.Fatal(err)
	}
	image, _ := mustLoad(t, path)
	equal(t, "digest", image.Digest(), source.Digest())
	equal(t, "HNAME2", tables.Text(image.Header().HNAME2[:]), path)

	_, _, err := Load(path, "testdata/branch.answ")
	wantError(t, err, "name it alone")
	_, _, err = Load(writeText(t, path, readText(t, path)[:2000]))
	wantError(t, err, "truncated")
}

func TestLoadReportsWhatItCannotRead(t *testing.T) {
	dir := t.TempDir()
	for want, paths := range map[string][]string{
		"name an answer file": nil,
		"no such file":        {filepath.Join(dir, "absent")},
		"is a directory":      {dir},
		"not a regular file":  {writeText(t, filepath.Join(dir, "a.answ"), `#include "."`)},
		"is not an image":     {writeText(t, filepath.Join(dir, "empty.tmem"), "")},
	} {
		_, _, err := Load(paths...)
		wantError(t, err, want)
	}
}
