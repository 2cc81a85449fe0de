package terminal_test

import (
	"errors"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestOutputByBrokenLinkIsRefused(t *testing.T) {
	for name, damage := range map[string]func(b fixture.System, alias, master *tables.LTERM){
		"no primary":                   func(_ fixture.System, alias, _ *tables.LTERM) { alias.Primary = 0 },
		"a primary that is no LTERM":   func(_ fixture.System, alias, _ *tables.LTERM) { alias.Primary = 1 },
		"a primary beyond the table":   func(_ fixture.System, alias, _ *tables.LTERM) { alias.Primary = 60000 },
		"an alias that is its primary": func(b fixture.System, alias, _ *tables.LTERM) { alias.Primary = b.MustFind("PAY").ZLU() },
		"slaves beyond the table":      func(_ fixture.System, _, master *tables.LTERM) { master.FirstSlave = 60000 },
		"slaves that are no LTERMs":    func(_ fixture.System, _, master *tables.LTERM) { master.FirstSlave = 0 },
	} {
		t.Run(name, func(t *testing.T) {
			b := fixture.WithBundles(t)
			damage(b, b.LTERM("PAY"), b.LTERM("BANK"))
			tx := b.MustOpen("").Begin()
			rig.OK(t, tx.Put(b.MustFind("PAY"), nil, msg.When{}, msg.SendOptions{}))
			if err := tx.TryCommit(); !errors.Is(err, errs.Damaged) && !errors.Is(err, errs.Unavailable) {
				t.Errorf("TryCommit = %v, want errs.Damaged or errs.Unavailable", err)
			}
		})
	}
}
