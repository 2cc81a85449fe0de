package report

import (
	"maps"
	"math"
	"slices"
)

// A Summary describes the repetitions of one figure.
type Summary struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
	Kept   int     `json:"kept"` // Repetitions that the figures above rest on.
	Of     int     `json:"of"`
	// Unsteady says that the floor moved in every repetition, and so all were kept.
	Unsteady bool `json:"unsteady,omitempty"`
}

// A sample is one repetition's value, and whether the floor held still for it.
type sample struct {
	value  float64
	steady bool
}

// summarize sets aside the samples that are not steady, unless none is.
func summarize(samples []sample) Summary {
	s := Summary{Of: len(samples)}
	if len(samples) == 0 {
		return s
	}
	s.Unsteady = !slices.ContainsFunc(samples, func(x sample) bool { return x.steady })
	var values []float64
	for _, x := range samples {
		if x.steady || s.Unsteady {
			values = append(values, x.value)
		}
	}
	slices.Sort(values)
	n := len(values)
	s.Median, s.Min, s.Max, s.Kept = (values[(n-1)/2]+values[n/2])/2, values[0], values[n-1], n
	return s
}

// drift is how far two readings of the floor may differ and count as the same.
const drift = 1.2

func alike(a, b float64) bool { return max(a, b) <= drift*min(a, b) }

// Quantile returns the time below which the fraction q of the counted times lie.
//
// A clock that advances by step gives only its multiples, and at 10 ns that
// would move a ratio of two short times by a tenth. So the times within half a
// step are taken to be spread evenly over it, as for any grouped data.
func Quantile(counts map[int64]int64, q, step float64) float64 {
	var total, running float64
	for _, n := range counts {
		total += float64(n)
	}
	rank, found := q*total, int64(0)
	for _, found = range slices.Sorted(maps.Keys(counts)) {
		if running += float64(counts[found]); running >= rank {
			break
		}
	}
	var below, near, sum float64
	for time, n := range counts {
		if math.Abs(float64(time-found)) < step/2 {
			near, sum = near+float64(n), sum+float64(time*n)
		} else if time < found {
			below += float64(n)
		}
	}
	if near == 0 {
		return 0
	}
	return sum/near + ((rank-below)/near-0.5)*step
}
