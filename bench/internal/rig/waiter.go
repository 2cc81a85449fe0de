package rig

import (
	"context"
	"os/exec"
	"strconv"

	"github.com/zcomrt/zcom/bench/internal/side"
)

const waiterPackage = "github.com/zcomrt/zcom/bench/internal/waiter"

// waiterCommand returns the program that plays a Waiter, and builds it on first use.
func (r *Rig) waiterCommand(ctx context.Context, spec side.Spec) (*exec.Cmd, error) {
	if r.waiter == "" {
		var err error
		if r.waiter, err = r.buildProgram(ctx, waiterPackage); err != nil {
			return nil, err
		}
	}
	if spec.Transport == side.None {
		spec.Idle = 0
	}
	args := []string{spec.Address, strconv.Itoa(spec.Idle)}
	if spec.Limit > 0 {
		args = append(args, spec.Queue())
	}
	return exec.Command(r.waiter, args...), nil
}
