package queue_test

import (
	"testing"

	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A terminal has the same address in each incarnation.
func TestCallAfterAColdStartIsNotTakenForLost(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	p, to := near.MustOpen(""), far.Term(1).Addr
	before, err := p.StartCall(to)
	rig.OK(t, err)
	near.Meet(fixture.NewNode(t, 2, 1))
	after, err := p.StartCall(to)
	if rig.OK(t, err); before() || !after() {
		t.Errorf("a call from before stands: %v, and one from after: %v", before(), after())
	}
}
