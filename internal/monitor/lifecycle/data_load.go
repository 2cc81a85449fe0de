package lifecycle

import (
	"fmt"
	"log/slog"

	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/logging"
)

// This file decides, at a start, between what a data folder has and a segment, a save or configuration files.

// read returns nil if the folder has no system, or if there is no folder.
func (f *dataFolder) read() (*durable.Recovered, error) {
	if f == nil || f.owner == nil {
		return nil, nil
	}
	r, err := durable.Read(f.fs)
	return r, f.withSalvageRemedy(err)
}

// hasDurable reports whether there is a folder, and it has durable queues or archives that can be read.
func (f *dataFolder) hasDurable() bool {
	r, _ := f.read() // Any error comes again when the folder is used.
	return r != nil && r.Save.NeedsFolder()
}

// checkSave fails if the folder may have durable messages that a save lacks, and that restoring the save would lose.
func (f *dataFolder) checkSave(save *queue.Save) error {
	const remedy = "; to bring them back, leave out the save or, with --restore, remove it; to prefer the save, restore it with a new folder"
	if f.owner == nil {
		return nil
	} else if f.owner.Lineage != save.Lineage() {
		return f.checkReplaceable("are not those of the save" + remedy)
	}
	// A stop that is killed once it has written its save leaves the system running, and the folder then goes on beyond the save.
	if stopped, err := durable.StoppedWith(f.fs, save.Stamp()); stopped || err != nil {
		return err
	}
	return f.checkReplaceable("may be newer than the save, since the folder has no record of the stop that wrote that" + remedy)
}

// checkReplaceable fails if the folder has durable queues or archives. remedy is for that failure.
func (f *dataFolder) checkReplaceable(remedy string) error {
	r, err := f.read()
	if err != nil || r == nil || !r.Save.NeedsFolder() {
		return err
	}
	return fmt.Errorf("the data folder %s has durable queues or archives, with %s queued, that %s", f.path, monitor.Count(r.Messages, "message"), remedy)
}

// isOf reports whether the folder was last written by core's system, or by the one that core's was made from.
func (f *dataFolder) isOf(core *ldm.Attachment) bool {
	return f.owner != nil && core.Continues(f.owner.Lineage)
}

// adopt makes the folder core's, if that loses nothing.
func (f *dataFolder) adopt(core *ldm.Attachment) error {
	if old := core.DataFolder(); old != "" && old != f.path && !samePath(old, f.path) && !f.isOf(core) {
		return fmt.Errorf("system %q keeps its data in %s; give that to --data, or move that folder to %s while no monitor runs", core.System, old, f.path)
	}
	if f.isOf(core) {
		core.SetDataFolder(f.path)
		return nil
	}
	err := f.checkReplaceable(fmt.Sprintf("the running system %q was not made from; "+
		"a program may have made that before the monitor started, so remove it with %s, and start again", core.System, monitor.Command(core.Location, "stop")))
	if err == nil {
		core.SetDataFolder(f.path)
	}
	return err
}

// recover makes the system that the folder has, and reports false if it has none that matters. With matches, there
// are configuration files too. They are preferred if they differ, unless that would lose durable queues.
func (f *dataFolder) recover(at queue.Location, config Config, group int, matches func(*queue.Save) bool, log *slog.Logger) (bool, error) {
	r, err := f.read()
	if r == nil || err != nil {
		return false, err
	}
	if matches != nil && !matches(r.Save) {
		if !r.Save.NeedsFolder() {
			log.Warn(fmt.Sprintf("%s differs from the tables in %s, and replaces them and their live changes", quoteFiles(config.Files), f.path), logging.Event("configuration"))
			return false, nil
		} else if !config.preferData {
			return false, fmt.Errorf("%s differs from what the system in %s was loaded from, and that has durable queues or archives; leave out the file to bring it back as it is. "+
				"To load the file instead, then empty and delete them and stop the system, or use a new folder", quoteFiles(config.Files), f.path)
		}
	}
	if err := r.Use(); err != nil {
		return false, err
	}
	r.Save.SetFolder(f.path)
	if err := restore(at, r.Save, config.Sizes, group, log); err != nil {
		return false, err
	}
	text := fmt.Sprintf("brought back the tables and %s from %s", monitor.Count(r.Messages, "message"), f.path)
	if !r.Stopped && r.Messages > 0 {
		text += "; the system had not been stopped, so those in queues are marked as redelivered"
	}
	log.Info(text, logging.Event("recovered"), "folder", f.path, "messages", r.Messages)
	return true, nil
}
