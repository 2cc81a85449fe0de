package queue_test

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestRemoveLeavesAWholeChain(t *testing.T) {
	for _, c := range []struct {
		name                  string
		most                  int
		doomed, removed, left string
	}{
		{"none", 9, "", "", "abcde"},
		{"the head", 9, "a", "a", "bcde"},
		{"the middle", 9, "c", "c", "abde"},
		{"the tail", 9, "e", "e", "abcd"},
		{"the tail, which is the last looked at", 5, "e", "e", "abcd"},
		{"both ends", 9, "abe", "abe", "cd"},
		{"all", 9, "abcde", "abcde", ""},
		{"the head of the first three", 3, "ae", "a", "bcde"},
		{"the middle of the first three", 3, "bd", "b", "acde"},
		{"the last of the first three", 3, "cde", "c", "abde"},
		{"all of the first three", 3, "abcde", "abc", "de"},
		{"none of the first three", 3, "de", "", "abcde"},
		{"with none looked at", 0, "abcde", "", "abcde"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := fixture.WithTerminals(t, 1<<20)
			chain := &s.Term(1).LTT.LTHDQN[0] // The audit knows only the chains that a feature has.
			add := func(letters string) {
				for i, letter := range []byte(letters) {
					rig.OK(t, s.Amend(func(e *queue.Edit) error { return e.Append(chain, bytes.Repeat([]byte{letter}, 1+300*i)) }))
				}
			}
			add("abcde")
			rig.OK(t, s.Amend(func(e *queue.Edit) error {
				removed, err := e.Remove(chain, c.most, func(l queue.Link) bool { return strings.IndexByte(c.doomed, l.Data()[0]) >= 0 })
				letters := initials(removed)
				slices.Sort(letters)
				rig.Equal(t, "removed", string(letters), c.removed)
				return err
			}))
			fixture.MustBeSound(t, s)
			rig.Equal(t, "buffers", len(s.Blocks("table")), len(c.left))

			add("f") // It goes where the tail says.
			links, err := queue.Snapshot{View: &s.View}.Links(chain, math.MaxInt)
			rig.OK(t, err)
			rig.Equal(t, "the chain", string(initials(links)), c.left+"f")
			fixture.MustBeSound(t, s)
		})
	}
}

func initials(links []queue.Link) (letters []byte) {
	for _, l := range links {
		letters = append(letters, l.Data()[0])
	}
	return letters
}
