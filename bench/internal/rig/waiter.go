package rig

import (
	"context"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/zcomrt/zcom/bench/internal/side"
)

const waiterPackage = "github.com/zcomrt/zcom/bench/internal/waiter"

// waiterCommand returns the program that plays a Waiter, and builds it on first use.
func (r *Rig) waiterCommand(ctx context.Context, spec side.Spec) (*exec.Cmd, error) {
	if r.waiter == "" {
		path := filepath.Join(r.dir, "waiter")
		if _, err := output(ctx, "", "go", "build", "-buildvcs=false", "-o", path, waiterPackage); err != nil {
			if ctx.Err() != nil {
				return nil, context.Cause(ctx)
			}
			return nil, Skip("needs the go command, in a clone of zcom: " + err.Error())
		}
		r.waiter = path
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
