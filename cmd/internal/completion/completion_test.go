package completion

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestCompletionFollowsTheHelp(t *testing.T) {
	fixed := func(names ...string) Source { return func() []string { return append([]string(nil), names...) } }
	var many []string
	for n := range 2 * maxOffers {
		many = append(many, fmt.Sprint(n))
	}
	vocabulary := Vocabulary{
		"NAME":          fixed("IN\t3 messages", "INBOX", "OUT", "café", "$(date)", "a b", "`x`", "-x", "*", `a\x1b`),
		"TILL":          fixed("7"),
		"ZLU":           fixed(many...),
		"club NAME":     fixed("CHESS"),
		"--system NAME": fixed("pay"),
	}
	const none, files, folders = ":4", ":0", ":16"
	for _, c := range []struct{ use, typed, want string }{
		{"do NAME [TEXT]", "", "IN\t3 messages INBOX OUT café " + none},
		{"do NAME [TEXT]", "INB", "INBOX " + none},
		{"do NAME [TEXT]", "IN ", none},
		{"do NAME", "IN ", none},
		{"do", "", none},
		{"club NAME...", "A B ", "CHESS " + none},
		{"do [FILE...] [FLAG...]", "a ", files},
		{"do DIR", "", folders},
		{"do on|off", "of", "off " + none},
		{"do (on | TILL) NAME", "", "on 7 " + none},
		{"do (--from NAME | --all) [-o FILE] TILL", "--all ", "7 " + none},
		{"do (TILL | --all) TEXT", "", "7 " + none},
		{"do [--from NAME]... TILL", "--from OUT ", "7 " + none},
		{"club", "--from O", "OUT " + none},
		{"do", "--system ", "pay " + none},
		{"do", "-o ", files},
		{"do", "--mode ", "fast slow " + none},
		{"do ZLU", "", strings.Join(many[:maxOffers], " ") + " " + none},
		{"do ZLU", "1999", "1999 " + none},
	} {
		root, cmd := &cobra.Command{Use: "tool"}, &cobra.Command{Use: c.use, Run: func(*cobra.Command, []string) {}}
		root.PersistentFlags().String("system", "", "use `NAME`")
		cmd.Flags().String("from", "", "read `NAME`")
		cmd.Flags().String("mode", "", "go `fast|slow`")
		cmd.Flags().StringP("output", "o", "", "write `FILE`")
		cmd.Flags().Bool("all", false, "all")
		root.AddCommand(cmd)
		vocabulary.Add(root)

		var out strings.Builder
		root.SetOut(&out)
		root.SetErr(io.Discard)
		root.SetArgs(append([]string{cobra.ShellCompRequestCmd, cmd.Name()}, strings.Split(c.typed, " ")...))
		if err := root.Execute(); err != nil {
			t.Fatal(err)
		}
		if got := strings.TrimSpace(strings.ReplaceAll(out.String(), "\n", " ")); got != c.want {
			t.Errorf("%q after %q: got %q, want %q", c.use, c.typed, got, c.want)
		}
	}
}
