package monitor

import (
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"

	"github.com/zcomrt/zcom"
)

func TestNamerReadsTheStatusOnceForEachAddress(t *testing.T) {
	t.Setenv("ZCOM_DIR", t.TempDir())
	sys := zcom.NewTestSystem(t)
	n := NewNamer(sys)
	for _, queue := range []string{"FIRST", "SECOND"} {
		p, err := sys.Open(queue)
		rig.OK(t, err)
		addr := p.Addr()
		rig.Equal(t, "the name", n.NameOf(addr), `"`+queue+`"`)
		rig.OK(t, p.Delete())
		rig.Equal(t, "what the status says now", programName(sys, addr), "")
		rig.Equal(t, "what is remembered", n.queueName(addr), queue)
		rig.Equal(t, "the deleted queue", n.NameOf(addr), addr.String())
	}
}
