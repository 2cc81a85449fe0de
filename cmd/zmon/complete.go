package main

import (
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/cmd/internal/completion"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
)

// addCompletion says what the placeholders in every command's help stand for.
func (z *zmon) addCompletion(root *cobra.Command) {
	live := func(lists ...func(*show.View) []string) completion.Source {
		return func() (names []string) {
			// A system that cannot be read has no names, and a prompt is no place to say why.
			_ = z.observing(func(v *show.View) error {
				for _, list := range lists {
					names = append(names, list(v)...)
				}
				return nil
			})(root, nil)
			return names
		}
	}
	lterms := func(kinds ...string) completion.Source {
		return live(func(v *show.View) []string { return v.LTERMNames(kinds...) })
	}
	programs, terminals := (*show.View).ProgramNames, (*show.View).TerminalNames
	completion.Vocabulary{
		"NAME":                live(programs),
		"ADDR":                live(programs, terminals),
		"SOURCE":              live((*show.View).TopicNames, terminals),
		"--dead-letter QUEUE": live(programs),
		"TERMINAL":            live(terminals),
		"I:P":                 live((*show.View).PortNames),
		"MASTER":              lterms("master"),
		"ALIAS":               lterms("alias"),
		"PRIMARY":             lterms("plain", "master"),
		"application NAME":    live((*show.View).ApplicationNames),
		"ARCHIVE":             live((*show.View).ArchiveNames),
		"listener ID":         live((*show.View).ListenerIDs),
		"limit QUEUE":         func() []string { return slices.Sorted(maps.Keys(terminalQueues)) },
		"--system NAME":       systemNames,
	}.Add(root)
}

func systemNames() []string {
	at, _ := queue.Locate("default") // That name is valid.
	return show.SystemsBeside(at)
}

// completeCommand offers the commands below the one that args name.
func completeCommand(cmd *cobra.Command, args []string, typed string) (names []string, _ cobra.ShellCompDirective) {
	if parent, rest, err := cmd.Root().Find(args); err == nil && len(rest) == 0 {
		for _, below := range parent.Commands() {
			if below.IsAvailableCommand() && strings.HasPrefix(below.Name(), typed) {
				names = append(names, cobra.CompletionWithDesc(below.Name(), below.Short))
			}
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
