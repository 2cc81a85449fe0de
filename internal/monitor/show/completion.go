package show

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

// This file lists what a user might type, for a shell to complete. A name may be followed by a tab and a
// description. Errors only shorten the list, since completion has nowhere to report them.

// SystemsBeside lists the systems in at's folder.
func SystemsBeside(at queue.Location) (names []string) {
	entries, _ := os.ReadDir(filepath.Dir(at.Path))
	for _, entry := range entries {
		if name, ok := strings.CutPrefix(entry.Name(), "zcom."); ok && entry.Type().IsRegular() {
			names = append(names, name)
		}
	}
	return names
}

// ProgramNames lists the named queues and the topics.
func (v *View) ProgramNames() (names []string) {
	for _, p := range v.Status.Programs {
		if p.Topic {
			names = append(names, completion(p.Name, "topic"))
		} else if p.Name != "" {
			names = append(names, completion(p.Name, monitor.Count(p.Queued, "message")))
		}
	}
	return names
}

// TopicNames lists the topics.
func (v *View) TopicNames() (names []string) {
	for _, p := range v.Status.Programs {
		if p.Topic {
			names = append(names, completion(p.Name, "topic"))
		}
	}
	return names
}

// TerminalNames lists the LTERMs and access points by name, and then the other terminals by ZLU.
func (v *View) TerminalNames() []string {
	var names, numbers []string
	_ = v.eachTerminal(func(t *terminalInfo) error {
		if kind := kindOf(&t.lterm); kind == "" {
			numbers = append(numbers, completion(fmt.Sprint(t.LTT.LTZLU), t.Name))
		} else if !t.isAssociation() {
			names = append(names, completion(t.Name, kind))
		}
		return nil
	})
	return append(names, numbers...)
}

// LTERMNames lists the LTERMs of some kinds.
func (v *View) LTERMNames(kinds ...string) (names []string) {
	rows, _ := v.LTERMs()
	for _, l := range rows {
		if slices.Contains(kinds, l.Kind) {
			names = append(names, completion(l.Name, l.Kind))
		}
	}
	return names
}

// ApplicationNames lists the log processor's applications.
func (v *View) ApplicationNames() (names []string) {
	rows, _ := v.RCAT()
	for _, a := range rows {
		names = append(names, completion(a.Name, a.Program))
	}
	return names
}

// PortNames lists the ports, other than listeners.
func (v *View) PortNames() (names []string) {
	for _, p := range v.Ports() {
		if p.Listener == "" && p.Subchannel == 0 {
			names = append(names, completion(p.Name(), p.Kind+" "+p.Address))
		}
	}
	return names
}

// ListenerIDs lists the listeners of either class.
func (v *View) ListenerIDs() (ids []string) {
	for _, l := range v.Listeners() {
		ids = append(ids, strconv.Itoa(l.ID))
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func completion(name, description string) string {
	return usertext.Escape(name) + "\t" + usertext.Escape(description)
}

// ZLUsOf returns the ZLUs of this node that text stands for, in ascending order.
func (v *View) ZLUsOf(text string) (zlus []uint64) {
	found, _ := monitor.Resolve(context.Background(), v.Core.System, v.Core.LookupContext, text, monitor.AnyAddr) // A read-only attachment asks no other node, so this cannot block.
	for _, addr := range found {
		zlus = append(zlus, uint64(addr.ZLU()))
	}
	return zlus
}

// ArchiveNames lists the archives.
func (v *View) ArchiveNames() (names []string) {
	list, _ := v.Core.Archives.List() // A prompt is no place to say why there are none.
	for _, a := range list {
		names = append(names, a.Name)
	}
	return names
}
