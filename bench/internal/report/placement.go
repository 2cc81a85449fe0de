package report

import "slices"

// farther is how many times the run's low floor counts as another placement.
const farther = 2

// A placement is the part of a run for which its CPUs were at one distance.
type placement struct {
	*Report
	label string // Empty if it is the whole run.
}

// placements splits a concluded run in two if the CPUs spent a good part of it
// near each other and a good part far apart. A median of the two would describe neither.
func (r *Report) placements() []placement {
	var floors []float64
	for _, g := range r.Groups {
		for _, c := range g.Cases {
			for _, t := range c.Trials {
				if t.Before > 0 {
					floors = append(floors, t.Before)
				}
			}
		}
	}
	slices.Sort(floors)
	n := len(floors)
	if r.Setting.Reps < minRepsToSplit || n == 0 || floors[n*5/6] <= farther*floors[n/6] {
		return []placement{{r, ""}}
	}
	bound := farther * floors[n/6]
	return []placement{
		{r.where(func(t Trial) bool { return t.floor() <= bound }), "CPUs near: floor up to " + nanos(bound)},
		{r.where(func(t Trial) bool { return t.floor() > bound }), "CPUs far apart: floor over " + nanos(bound)},
	}
}

// minRepsToSplit leaves most cases some steady repetitions in each placement.
const minRepsToSplit = 10

// where returns r with the other trials set aside, and without the cases that have no others.
func (r *Report) where(keep func(Trial) bool) *Report {
	part := &Report{Setting: r.Setting}
	for _, g := range r.Groups {
		group := *g
		group.Cases = nil
		for _, c := range g.Cases {
			if slices.ContainsFunc(c.Trials, keep) {
				trials := slices.Clone(c.Trials)
				for i, t := range trials {
					trials[i].elsewhere = !keep(t)
				}
				group.Cases = append(group.Cases, &Case{Name: c.Name, Kind: c.Kind, Trials: trials})
			}
		}
		part.Groups = append(part.Groups, &group)
	}
	var targets []Target
	for _, v := range r.Verdicts {
		targets = append(targets, v.Target)
	}
	part.Conclude(targets)
	return part
}

// caption returns what goes above a placement's table.
func (p placement) caption() string {
	if p.label == "" {
		return ""
	}
	return p.label + ".\n\n"
}
