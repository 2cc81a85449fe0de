package main

import "fmt"

// A trade is one attempt at a transaction, by the numbers of the message that it
// acknowledges and of the first that it sends.
type trade struct{ source, first uint32 }

// settleTrades checks that each trade was made wholly or not at all, and that one
// was made for each message that a trader had. No death excuses anything.
func (j *judge) settleTrades() {
	made := map[uint32]int{}
	for _, t := range j.trades {
		arrived := 0
		for id := t.first; id != t.first+tradeSize; id++ {
			if m := j.find(id); m != nil && m.arrived() {
				arrived++
			}
		}
		if last := j.find(t.first + tradeSize - 1); last != nil && last.outcome == began {
			j.report.cutTrades.Add(1)
			j.report.cutAndMade.Add(int64(min(arrived, 1)))
		}
		if arrived == 0 {
			continue
		}
		if arrived < tradeSize {
			j.blame(lost, t.source, fmt.Sprintf("was traded for only %d of the %d messages from %d on", arrived, tradeSize, t.first))
		}
		made[t.source]++
		j.report.trades.Add(1)
	}
	j.trades = j.trades[:0]
	for i := range j.messages {
		switch m, id := &j.messages[i], j.base+uint32(i); {
		case !m.to.traded() || !m.arrived():
		case made[id] == 0:
			j.blame(lost, id, "was consumed, and nothing was sent for it")
		case made[id] > 1:
			j.blame(duplicated, id, fmt.Sprintf("was traded %d times", made[id]))
		}
	}
}
