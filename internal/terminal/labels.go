package terminal

import (
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/tables"
)

func checkLabel(label string) error {
	if most := len(tables.StorageLabel{}.SLBNAM) - 1; label == "" || len(label) > most || strings.Contains(label, "\x00") {
		return errs.Invalid.Errorf("%q cannot be a label; use 1 to %d bytes", label, most)
	}
	return nil
}

// rivals reports whether some terminal could belong to both applications. Application 0 stands for all.
func rivals(a, b uint16) bool { return a == b || a == 0 || b == 0 }

func errLabels(kind string, most int) error {
	return errs.Full.Errorf("the system has its most %s labels, %d; they last until it stops", kind, most)
}

// StorageLabel returns the offset, from the start of an LTT, of a labelled part of the LTT's
// extension. If the label is new and size is not 0, it reserves size bytes.
func (ts *Terminals) StorageLabel(application uint16, label string, size int) (offset int, err error) {
	if err := checkLabel(label); err != nil {
		return 0, err
	}
	if size < 0 || size%4 != 0 || size > MaxTerminalMessage {
		return 0, errs.Invalid.Errorf("a label cannot have %d bytes; give a multiple of 4", size).WithCode(errs.CodeSize)
	}
	size = (size + 7) &^ 7
	err = ts.Amend(func(e Edit) error {
		h := ts.core.Tables.Header()
		labels := h.HLTSTB[:min(int(h.HNLTSL), len(h.HLTSTB))]
		for _, l := range labels {
			if tables.Text(l.SLBNAM[:]) != label || !rivals(l.SLBGRP, application) {
				continue
			}
			if offset = int(l.SLBOFF); size != 0 && (int(l.SLBSZE) != size || l.SLBGRP != application) {
				return errs.Exists.Errorf("the label %q has %d bytes, for application %d; ask for the same, or use another label",
					label, l.SLBSZE, l.SLBGRP)
			}
			return nil
		}
		offset = firstFit(labels, application, size)
		switch {
		case size == 0:
			return errs.NotFound.Errorf("application %d has no storage label %q; give a size to make it", application, label)
		case len(labels) == len(h.HLTSTB):
			return errLabels("storage", len(labels))
		case offset+size > lttSize+int(h.HLTDSZE):
			return errs.Full.Errorf("an LTT's extension, of %d bytes, has no %d free; raise Logical-Size", h.HLTDSZE, size).WithCode(errs.CodeSize)
		}
		l := tables.StorageLabel{SLBGRP: application, SLBSZE: uint16(size), SLBOFF: int16(offset)}
		tables.SetText(l.SLBNAM[:], label)
		set(e, &h.HLTSTB[len(labels)], l)
		set(e, &h.HNLTSL, uint16(len(labels)+1))
		return nil
	})
	if err != nil {
		return 0, err
	}
	return offset, nil
}

func firstFit(labels []tables.StorageLabel, application uint16, size int) int {
	for offset := lttSize; ; offset += 8 {
		if !slices.ContainsFunc(labels, func(l tables.StorageLabel) bool {
			return rivals(l.SLBGRP, application) && offset < int(l.SLBOFF)+int(l.SLBSZE) && int(l.SLBOFF) < offset+size
		}) {
			return offset
		}
	}
}

// QueueLabel returns the holding queue that has a label, granting one if there is none.
func (ts *Terminals) QueueLabel(application uint16, label string) (queue int, err error) {
	if err := checkLabel(label); err != nil {
		return 0, err
	}
	err = ts.Amend(func(e Edit) error {
		h := ts.core.Tables.Header()
		labels := h.HLTQTB[:min(int(h.HNLTQL), len(h.HLTQTB))]
		if i := slices.IndexFunc(labels, func(l tables.QueueLabel) bool { return tables.Text(l.QLBNAM[:]) == label }); i >= 0 {
			queue = int(labels[i].QLBQNB)
			return nil
		}
		taken := func(l tables.QueueLabel) bool { return int(l.QLBQNB) == queue && rivals(l.QLBGRP, application) }
		for queue = 1; slices.ContainsFunc(labels, taken); {
			queue++
		}
		switch {
		case len(labels) == len(h.HLTQTB):
			return errLabels("queue", len(labels))
		case queue > HoldingQueues:
			return errs.Full.Errorf("all %d holding queues of application %d have labels; share one", HoldingQueues, application)
		}
		l := tables.QueueLabel{QLBGRP: application, QLBQNB: uint16(queue)}
		tables.SetText(l.QLBNAM[:], label)
		set(e, &h.HLTQTB[len(labels)], l)
		set(e, &h.HNLTQL, uint16(len(labels)+1))
		return nil
	})
	if err != nil {
		return 0, err
	}
	return queue, nil
}
