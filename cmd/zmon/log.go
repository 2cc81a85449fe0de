package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/coreos/go-systemd/v22/journal"
	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor/lifecycle"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

// logOptions say how the monitor writes its log, which goes to standard error.
type logOptions struct{ format, level string }

var logLevels = map[string]slog.Level{"info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}

func (o *logOptions) addFlags(cmd *cobra.Command) {
	o.format, o.level = "plain", "info"
	cmd.Flags().Var(choiceFlag(&o.format, "plain", "text", "json"), "log-format",
		"log as `plain|text|json`: sentences (the default), or records with time, level and attributes")
	cmd.Flags().Var(choiceFlag(&o.level, "info", "warn", "error"), "log-level",
		"log nothing below the level `info|warn|error` (default: info)")
}

// during runs work with a log, in which its error is the last entry.
func (o *logOptions) during(system string, work func(*slog.Logger) error) error {
	handler := logging.Summarise(o.handler())
	log := slog.New(handler).With("system", system)
	err := work(log)
	handler.Flush()
	if _, explained := errors.AsType[reported](err); err == nil || explained {
		return err
	}
	logFailure(log, err)
	return reported(exitFailure)
}

func logFailure(log *slog.Logger, err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		log.Error(line, logging.Event("failed"))
	}
}

func openLog(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
}

// reopenLog is a daemon's answer to SIGHUP. It moves the log to whichever file has the
// path now, so that the old one can be rotated. The path is empty if there is no --log.
func reopenLog(path string, log *slog.Logger) {
	const carriesOn = "the monitor carries on, and does not read its configuration again"
	if path == "" {
		log.Info("received SIGHUP; "+carriesOn, logging.Event("hangup"))
		return
	}
	file, err := openLog(path)
	if err == nil {
		err = errors.Join(lifecycle.RedirectOutput(file), file.Close())
	}
	if err != nil {
		log.Warn(fmt.Sprintf("received SIGHUP, but could not reopen the log, which stays in this file: %v; %s", err, carriesOn), logging.Event("hangup"))
		return
	}
	log.Info("received SIGHUP, and reopened the log; "+carriesOn, logging.Event("hangup"))
}

func (o *logOptions) handler() slog.Handler {
	level := logLevels[o.level]
	switch o.format {
	case "text":
		return slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})
	case "json":
		return slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: level})
	}
	if yes, _ := journal.StderrIsJournalStream(); yes { // If that cannot be told, it is not.
		return logging.Sentences{Least: level, Say: tellJournal}
	}
	return logging.Sentences{Least: level, Say: func(_ slog.Level, text string) { remark(text) }}
}

var priorities = map[slog.Level]journal.Priority{
	slog.LevelInfo: journal.PriInfo, slog.LevelWarn: journal.PriWarning, slog.LevelError: journal.PriErr,
}

// tellJournal starts a line with its priority, which systemd's journal takes off.
func tellJournal(level slog.Level, text string) {
	fmt.Fprintf(os.Stderr, "<%d>%s\n", priorities[level], usertext.Escape(text))
}
