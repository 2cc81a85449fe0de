// Command ttgen compiles answer files and KDCDEF files into an image that zmon can load.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/internal/util/usertext"
	"github.com/zcomrt/zcom/internal/util/wholefile"
	"github.com/zcomrt/zcom/tables"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

type options struct {
	output      string
	sizes, json bool
}

// failure marks an error that is not the command line's fault.
type failure struct{ error }

func main() {
	err := newCommand().Execute()
	if err == nil {
		return
	}
	if _, ok := errors.AsType[failure](err); ok {
		fmt.Fprintf(os.Stderr, "%v\nttgen: failed\n", err)
		os.Exit(exitFailure)
	}
	// The flag parser's errors repeat an argument as it was typed.
	fmt.Fprintf(os.Stderr, "ttgen: %s\nRun \"ttgen --help\" for usage.\n", usertext.Escape(err.Error()))
	os.Exit(exitUsage)
}

func newCommand() *cobra.Command {
	var opts options
	cmd := &cobra.Command{
		Use:   "ttgen FILE... [-o OUT] [-s]",
		Short: "Compile answer files and KDCDEF files into an image",
		Long: `Compile answer files and KDCDEF files into an image that "zmon start" can load.

A file's kind is told by its content, and several of a kind are read as if they
were one. Every error is reported, with its file and line, and nothing is
written if there is any. Given an image, ttgen checks it. The languages are
described in docs/running/configuration.md and docs/origins/openutm.md.`,
		Example: `  ttgen branch.answ                    write branch.tmem
  ttgen branch.answ partners.kdc       add the LTERMs of a KDCDEF file
  ttgen branch.answ -o /etc/zcom.tmem  choose the image's name
  ttgen branch.answ -o /dev/null       only look for errors
  ttgen -s branch.tmem                 show the memory that each table takes`,
		DisableFlagsInUseLine: true,
		SilenceErrors:         true,
		SilenceUsage:          true,
		CompletionOptions:     cobra.CompletionOptions{DisableDefaultCmd: true},
		Args: func(cmd *cobra.Command, files []string) error {
			switch {
			case len(files) == 0:
				return errors.New("name an answer file or a KDCDEF file to compile")
			case cmd.Flags().Changed("output") && opts.output == "":
				return errors.New("-o needs the name of a file")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, files []string) error {
			if err := run(files, opts, cmd.OutOrStdout()); err != nil {
				return failure{err}
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&opts.output, "output", "o", "", "write the image to `OUT` (default: the first FILE, ending in .tmem)")
	flags.BoolVarP(&opts.sizes, "sizes", "s", false, "print the memory that each table takes")
	flags.BoolVar(&opts.json, "json", false, "like -s, but as JSON")
	flags.String("system", "", "accepted as in zmon; an image can be loaded under any system `NAME`")
	return cmd
}

func run(files []string, opts options, stdout io.Writer) error {
	b, warnings, err := ttgen.Load(files...)
	for _, w := range warnings {
		fmt.Fprintln(os.Stderr, w)
	}
	if err != nil {
		return err
	}
	sizes, err := measure(b)
	if err != nil {
		return err
	}

	outcome := fmt.Sprintf("%q is a sound image", files[0])
	if fromImage := tables.Text(b.Header().HNAME2[:]) != ""; !fromImage || opts.output != "" {
		output, err := outputPath(files, opts.output)
		if err != nil {
			return err
		}
		if err := wholefile.Write(output, 0o666, b.WriteImage); err != nil {
			return err
		}
		outcome = fmt.Sprintf("wrote %q", output)
	}
	fmt.Fprintf(os.Stderr, "ttgen: %s (%s, warnings %d)\n", outcome, summary(b, sizes), len(warnings))

	switch {
	case opts.json:
		return sizes.printJSON(stdout)
	case opts.sizes:
		return sizes.print(stdout)
	}
	return nil
}

// outputPath names the image, and refuses to put it in place of an input.
func outputPath(files []string, output string) (string, error) {
	if output == "" {
		// Redirected from a file, /dev/stdin looks like one.
		if info, err := os.Stat(files[0]); err != nil || !info.Mode().IsRegular() || files[0] == "/dev/stdin" {
			return "", fmt.Errorf("%q is not an ordinary file, so the image cannot be named after it; use -o", files[0])
		}
		output = strings.TrimSuffix(files[0], filepath.Ext(files[0])) + ".tmem"
	}
	existing, err := os.Stat(output)
	if err != nil {
		return output, nil // The write reports any reason other than absence.
	}
	for _, file := range files {
		if input, err := os.Stat(file); err == nil && os.SameFile(input, existing) {
			return "", fmt.Errorf("the image would replace the input %q; give -o another name", file)
		}
	}
	return output, nil
}
