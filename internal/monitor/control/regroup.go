package control

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/tables"
)

// SwapBundles gives each of two masters the other's slaves. Whatever the outcome,
// it returns the reply of openUTM's KDCBNDL.
func SwapBundles(ctx context.Context, sys *zcom.System, first, second string) (reply string, err error) {
	const rejected = "COMMAND REJECTED"
	var masters [2]zcom.LTERM
	for i, name := range [...]string{first, second} {
		if masters[i], err = monitor.FindLTERM(ctx, sys, name); err == nil && masters[i].Record.Kind != tables.LTERMMaster {
			err = fmt.Errorf("%q is no master; give two LTERMs that slaves name with BUNDLE=", name)
		}
		if err != nil && errors.Is(err, ctx.Err()) { // An interrupt does not mean that the name is wrong.
			return rejected, err
		} else if err != nil {
			return fmt.Sprintf("%s - '%s' NO MASTER-LTERM", rejected, name), err
		}
	}
	if err := sys.SwapBundles(ctx, masters[0].Addr, masters[1].Addr); err != nil {
		return rejected, err
	}
	return fmt.Sprintf("COMMAND ACCEPTED - '%s' AND '%s' SWITCHED", masters[0].Name, masters[1].Name), nil
}

// MoveAlias puts an alias in the group of another primary.
func MoveAlias(ctx context.Context, sys *zcom.System, alias, primary string) error {
	moved, err := monitor.FindLTERM(ctx, sys, alias)
	if err != nil {
		return err
	}
	leader, err := monitor.FindLTERM(ctx, sys, primary)
	if err != nil {
		return err
	}
	return sys.MoveAlias(ctx, moved.Addr, leader.Addr)
}
