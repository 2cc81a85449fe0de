package report

import "slices"

// farther is how many times the run's low floor counts as another placement.
const farther = 2

// A placement is the part of a run for which its CPUs were at one distance.
type placement struct {
	*Report
	label string // Empty if it is the whole run.
}

// floors returns the floor before each trial that was probed, lowest first.
func (r *Report) floors() []float64 {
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
	return floors
}

// nearBound returns the highest floor at which the CPUs count as near in this run.
func (r *Report) nearBound() float64 {
	floors := r.floors()
	if len(floors) == 0 {
		return 0
	}
	return farther * floors[len(floors)/6]
}

// placements splits a concluded run in two if the CPUs spent a good part of it
// near each other and a good part far apart. A median of the two would describe neither.
func (r *Report) placements() []placement {
	floors, bound := r.floors(), r.nearBound()
	if n := len(floors); r.Setting.Reps < minRepsToSplit || n == 0 || floors[n*5/6] <= bound {
		return []placement{{r, ""}}
	}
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
	part.conclude(r.targets, r.nearBound())
	return part
}

// caption returns what goes above a placement's table.
func (p placement) caption() string {
	if p.label == "" {
		return ""
	}
	return p.label + ".\n\n"
}
