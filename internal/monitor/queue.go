package monitor

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
)

// OpenQueue makes a named queue, if it is not there. A limit of 0 leaves its
// limit alone.
func OpenQueue(ctx context.Context, sys *zcom.System, name string, limit int, remark Remark) error {
	p, err := sys.Open(name, zcom.MustBeNew(), zcom.Limit(limit))
	if err == nil {
		remark(fmt.Sprintf("created queue %q at %v", name, p.Addr()))
		return p.Close()
	}
	if !errors.Is(err, zcom.ErrExists) {
		return err
	}
	addr, err := sys.Lookup(ctx, name)
	if err != nil {
		return err
	}
	if limit == 0 {
		remark(fmt.Sprintf("queue %q is there already, at %v", name, addr))
		return nil
	}
	if p, err = sys.Open(name, zcom.Shared(), zcom.Limit(limit)); err != nil {
		return fmt.Errorf("change the limit: %w", err)
	}
	remark(fmt.Sprintf("queue %q is there already, at %v; its limit is now %d", name, addr, limit))
	return p.Close()
}

// DeleteQueue removes a named queue that has no reader, with its backlog.
func DeleteQueue(ctx context.Context, sys *zcom.System, name string, remark Remark) error {
	if _, err := sys.Lookup(ctx, name); err != nil { // Open would create it.
		return err
	}
	p, err := sys.Open(name)
	if errors.Is(err, zcom.ErrBusy) {
		return fmt.Errorf("a queue cannot be deleted while it is open: %w", err)
	} else if err != nil {
		return err
	}
	stat, err := p.Stat()
	if err == nil {
		err = p.Delete()
	}
	if err != nil {
		return err
	}
	remark(fmt.Sprintf("deleted queue %q and discarded %s", name, Count(stat.Queued, "message")))
	return nil
}
