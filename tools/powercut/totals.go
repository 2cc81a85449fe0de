package main

import (
	"fmt"
	"strings"
	"time"
)

// totals says how much a run has put to the test.
type totals struct {
	rounds, cuts, startCuts, tornCuts, fullCuts int
	monitorKills, workerKills                   int
	fullDisks, reclaims, checks                 int

	accepted, forgotten                              [len(flows)]int
	refusals, redeliveries, withdrawals, deadLetters int
	longestLoss                                      time.Duration // Of clicks, at one cut.
}

func (t *totals) String() string {
	var each []string
	sum := 0
	for f, n := range t.accepted {
		each, sum = append(each, fmt.Sprintf("%s %d", flows[f].name, n)), sum+n
	}
	return fmt.Sprintf(`power cuts:   %d in %d rounds; %d during a start, %d with some unsynced pages written, %d on a full disk
kills:        %d of zmon, %d of workers
data folder:  reclaimed %d times under load, full %d times; zmon check passed %d times
accepted:     %d messages: %s
on the way:   %d refused, %d redelivered, %d withdrawn, %d dead letters
allowed loss: %d unflushed clicks, over at most %v of the %v allowed; %d unflushed ticks
`, t.cuts, t.rounds, t.startCuts, t.tornCuts, t.fullCuts, t.monitorKills, t.workerKills, t.reclaims, t.fullDisks, t.checks,
		sum, strings.Join(each, ", "), t.refusals, t.redeliveries, t.withdrawals, t.deadLetters,
		t.forgotten[clicks], t.longestLoss.Round(10*time.Microsecond), within, t.forgotten[ticks])
}
