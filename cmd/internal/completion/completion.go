// Package completion derives a command line's shell completion from its help: the
// operands of each Use line, and the placeholder in each flag's usage.
package completion

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// maxOffers bounds what a shell is given to show.
const maxOffers = 1000

// A Source lists what a placeholder can stand for. An entry may go on with a tab
// and a description.
type Source func() []string

// A Vocabulary gives the sources of placeholders, in capitals. A key is a placeholder,
// such as "NAME", or one after the flag or the command where it means something
// else, such as "--system NAME" or "application NAME".
//
// FILE, DIR and choices such as on|off need no entry. Anything else is offered nothing.
type Vocabulary map[string]Source

// Add gives completion to cmd and the commands below it, wherever they have none.
func (v Vocabulary) Add(cmd *cobra.Command) {
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.NoOptDefVal == "" {
			word, _ := pflag.UnquoteUsage(f)
			// This fails only for a flag that has its own.
			_ = cmd.RegisterFlagCompletionFunc(f.Name, func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
				return v.offer([]string{"--" + f.Name}, word, typed)
			})
		}
	})
	if !cmd.HasSubCommands() && cmd.ValidArgs == nil && cmd.ValidArgsFunction == nil {
		places := strings.Fields(cmd.CommandPath())
		slices.Reverse(places)
		words := operandsOf(cmd)
		cmd.ValidArgsFunction = func(_ *cobra.Command, before []string, typed string) ([]string, cobra.ShellCompDirective) {
			return v.offer(places, operandAt(words, len(before)), typed)
		}
	}
	for _, below := range cmd.Commands() {
		v.Add(below)
	}
}

// operandsOf returns the words of a Use line that are not flags or their values.
// Alternatives are one word, as in on|off.
func operandsOf(cmd *cobra.Command) (words []string) {
	fields := strings.Fields(strings.NewReplacer("[", "", "]", "", "(", "", ")", "").Replace(cmd.Use))[1:]
	for i := 0; i < len(fields); i++ {
		field := fields[i]
		switch name := strings.Trim(field, "-."); {
		case field[0] == '-':
			f := cmd.Flag(name)
			if len(name) == 1 {
				f = cmd.Flags().ShorthandLookup(name)
			}
			if f != nil && f.NoOptDefVal == "" {
				i++
			}
		case field == "|", name == "FLAG":
		case len(words) > 0 && fields[i-1] == "|" && fields[i-2] == words[len(words)-1]:
			words[len(words)-1] += "|" + field
		default:
			words = append(words, field)
		}
	}
	return words
}

func operandAt(words []string, i int) string {
	if last := len(words) - 1; i > last {
		if last < 0 || !strings.HasSuffix(words[last], "...") {
			return ""
		}
		i = last
	}
	return strings.TrimSuffix(words[i], "...")
}

// plainWord matches what every shell takes as it is. Names come from other
// processes, and a shell's completion may expand what it is offered.
var plainWord = regexp.MustCompile(`^[\pL\pN_./][\pL\pN_.,:/@+=-]*$`)

func (v Vocabulary) offer(places []string, word, typed string) (offers []string, _ cobra.ShellCompDirective) {
	choices := strings.Split(word, "|")
	for _, choice := range choices {
		switch source := v.source(places, choice); {
		case source != nil:
			offers = append(offers, source()...)
		case choice == "FILE":
			return nil, cobra.ShellCompDirectiveDefault
		case choice == "DIR":
			return nil, cobra.ShellCompDirectiveFilterDirs
		case len(choices) > 1 && choice == strings.ToLower(choice):
			offers = append(offers, choice)
		}
	}
	offers = slices.DeleteFunc(offers, func(offer string) bool {
		name, _, _ := strings.Cut(offer, "\t")
		return !strings.HasPrefix(name, typed) || !plainWord.MatchString(name)
	})
	return offers[:min(len(offers), maxOffers)], cobra.ShellCompDirectiveNoFileComp
}

func (v Vocabulary) source(places []string, word string) Source {
	for _, place := range places {
		if source := v[place+" "+word]; source != nil {
			return source
		}
	}
	return v[word]
}
