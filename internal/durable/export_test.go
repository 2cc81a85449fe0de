package durable

import "testing"

// ReclaimOften makes every Writer reclaim space after a few KiB, in small steps, until the test ends.
func ReclaimOften(t testing.TB) {
	was := limits
	limits.maxSlack, limits.idleSlack, limits.copyStep, limits.rest, limits.stream = 8<<10, 8<<10, 512, 0, 1
	t.Cleanup(func() { limits = was })
}

// ParsePart reads one part of a log, as a start would, and returns how many messages it leaves.
func ParsePart(part []byte) (int, error) {
	c := newContents()
	err := c.add(part)
	return len(c.queued()) + len(c.later()), err
}
