package examples

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
)

var (
	codeBlock   = regexp.MustCompile("(?ms)^```\\w*\n(.*?)^```$")
	wholeSource = regexp.MustCompile(`(?m)^(package main$|int main\()`)
	link        = regexp.MustCompile(`\]\(([^):\s]+)\)`) // A colon would make it a URL.
	heading     = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
	manualPage  = regexp.MustCompile(`\bdocs/[\w/-]+\.md`)
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	rig.OK(t, err)
	return string(text)
}

// Each whole program in the guide follows a link to its source, and is that file without its opening comment.
func TestGuideShowsTheExamplesAsTheyAre(t *testing.T) {
	for _, page := range []string{"guide.md", "topics.md", "failures.md", "durable.md"} {
		checkPrograms(t, page)
	}
}

func checkPrograms(t *testing.T, page string) {
	const folder = "../docs/messaging"
	guide, programs := readFile(t, filepath.Join(folder, page)), 0
	for _, at := range codeBlock.FindAllStringSubmatchIndex(guide, -1) {
		shown, links := guide[at[2]:at[3]], link.FindAllStringSubmatch(guide[:at[0]], -1)
		if !wholeSource.MatchString(shown) {
			continue
		}
		if programs++; len(links) == 0 {
			t.Fatal("the guide's first program has no link to its source")
		}
		source := filepath.Join(folder, links[len(links)-1][1])
		if left, ok := strings.CutSuffix(readFile(t, source), shown); !ok || wholeSource.MatchString(left) {
			t.Errorf("the guide's copy of %s differs from that file; copy it again", source)
		}
	}
	if programs == 0 {
		t.Errorf("%s has no whole program", page)
	}
}

func TestLinksToTheManualResolve(t *testing.T) {
	rig.OK(t, filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case slices.Contains([]string{".git", "dist", "testdata"}, entry.Name()) && entry.IsDir():
			return filepath.SkipDir
		case !entry.Type().IsRegular():
		case filepath.Ext(path) == ".md":
			checkLinks(t, path)
		default:
			checkNamedPages(t, path)
		}
		return nil
	}))
}

func prose(t *testing.T, page string) string {
	return codeBlock.ReplaceAllString(readFile(t, page), "")
}

func checkLinks(t *testing.T, page string) {
	for _, m := range link.FindAllStringSubmatch(prose(t, page), -1) {
		target := page
		file, anchor, _ := strings.Cut(m[1], "#")
		if file != "" {
			target = filepath.Join(filepath.Dir(page), file)
		}
		if _, err := os.Stat(target); err != nil {
			t.Errorf("%s links to %s, which does not exist", page, m[1])
		} else if anchor != "" && !slices.Contains(anchors(t, target), anchor) {
			t.Errorf("%s links to %s, but there is no such heading", page, m[1])
		}
	}
}

// anchors returns those that GitHub makes of a page's headings.
func anchors(t *testing.T, page string) (names []string) {
	for _, m := range heading.FindAllStringSubmatch(prose(t, page), -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return names
}

func checkNamedPages(t *testing.T, source string) {
	text := readFile(t, source)
	if strings.Contains(text, "\x00") { // A program that somebody has built.
		return
	}
	for _, page := range manualPage.FindAllString(text, -1) {
		if _, err := os.Stat(filepath.Join("..", page)); err != nil {
			t.Errorf("%s names %s, which does not exist", source, page)
		}
	}
}
