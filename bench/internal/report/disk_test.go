package report

import (
	"strings"
	"testing"
)

func TestDiskTable(t *testing.T) {
	r := &Report{Groups: []*Group{{Name: "disk", Metrics: []Metric{Each}, Cases: []*Case{
		made("disk/zcom", Ours, Each, [3]float64{300}), made("disk/append", Reference, Each, [3]float64{150}),
	}}}}
	r.Conclude([]Target{
		{Work: Required + "One", Case: "disk/zcom", Metric: Each, Bound: 1.5, Against: []string{"disk/append"}, Disk: true},
		{Work: "Two", Case: "disk/zcom", Metric: Each, Bound: 1, Against: []string{"disk/absent"}, Disk: true},
		{Work: "Another table's", Case: "disk/zcom", Metric: Each, Bound: 1},
	})
	const want = "|\n| One | 300 ns | disk/append | 150 ns | 2× | ≤ 1.5× | missed |\n| Two | - | - | - | - | ≤ 1× | not measured |\n"
	if got := r.disk().markdown(); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s\nwant it to end\n%s", got, want)
	}
}
