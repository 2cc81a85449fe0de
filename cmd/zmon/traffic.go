package main

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/monitor/show"
)

// showTraffic prints what the TT command of HP's zmntr did.
func showTraffic(v *show.View, flags showFlags) error {
	l := layout[show.TrafficRow]{"ZLU# Mx p:sc Description Rx.Mes Tx.Mes Error E.Rate State", trafficCells}
	rows, err := v.TerminalTraffic(flags.everything())
	if err == nil {
		rows, err = l.choose(rows, flags)
	}
	if err != nil {
		return err
	} else if flags.json {
		return printJSON(rows)
	}
	var received, sent, errors uint64
	for _, r := range rows {
		received, sent, errors = received+uint64(r.Received), sent+uint64(r.Sent), errors+uint64(r.Errors)
	}
	totals := append([]string{"Total", "", "", ""}, countCells(received, sent, errors)...)
	return printColumns(append(gridOf(rows, l.heading, l.cells), totals))
}

func trafficCells(r show.TrafficRow) []string {
	zlu := fmt.Sprintf("%04d", r.ZLU)
	if r.State == show.StateNotConfigured {
		return []string{zlu, "", "", "", "", "", "", "", r.State}
	}
	cells := []string{zlu, number(r.Interface), fmt.Sprintf("%d:%02d", r.Port, r.Subchannel), r.Name}
	return append(append(cells, countCells(uint64(r.Received), uint64(r.Sent), uint64(r.Errors))...), r.State)
}

// countCells ends with the errors for each hundred messages.
func countCells(received, sent, errors uint64) []string {
	rate := fmt.Sprintf("%.2f", 100*float64(errors)/float64(max(received+sent, 1)))
	if errors > 0 && received+sent == 0 {
		rate = "******"
	}
	return []string{number(received), number(sent), number(errors), rate}
}
