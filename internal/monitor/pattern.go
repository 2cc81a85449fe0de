package monitor

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/pubsub"
)

// IsPattern reports whether an operand stands for all the topics that match it: it has a wildcard, and nothing has
// it as its name. It fails for a pattern that is malformed, and for a node that cannot be asked.
func IsPattern(ctx context.Context, sys *zcom.System, operand string) (bool, error) {
	if !strings.ContainsAny(operand, "*>") {
		return false, nil
	}
	if _, err := Resolve(ctx, sys.Name(), sys.Lookup, operand, AnyAddr); !errors.Is(err, zcom.ErrNotFound) {
		return false, WordInterrupt(err)
	}
	if _, pattern, qualified := strings.Cut(operand, ":"); qualified { // Lookup has checked the node.
		operand = pattern
	}
	err := pubsub.CheckPattern(operand)
	return err == nil, err
}

// OnThisNode returns an operand without the number of this node, and reports false if it names another node.
func OnThisNode(sys *zcom.System, operand string) (bare string, here bool) {
	bare = operand
	if strings.Contains(operand, ":") {
		_ = WithCore(sys, ldm.Observe, func(core *ldm.Attachment) error { // The caller's next call reports any error.
			bare = withoutNode(operand, core.Tables().Header().HLCLND)
			return nil
		})
	}
	return bare, !strings.Contains(bare, ":")
}

// Sources are what a queue is to subscribe to.
type Sources struct {
	Addrs    []zcom.Addr // Topics and terminals.
	Patterns []string
}

// Add adds what an operand stands for. If latest is set, it refuses whatever cannot keep its latest messages for
// the subscriber. So a command can find all its faults before it changes anything.
func (s *Sources) Add(ctx context.Context, sys *zcom.System, operand string, latest bool) error {
	var found []zcom.Addr
	pattern, err := IsPattern(ctx, sys, operand)
	if err == nil && !pattern {
		found, err = FindSources(ctx, sys, operand)
	}
	if err != nil {
		return err
	}
	if latest {
		if !pattern && IsTerminal(sys, found[0]) {
			return fmt.Errorf("only a topic keeps its latest messages, and %q is none; leave out --keep-latest", operand)
		} else if _, here := OnThisNode(sys, operand); !here {
			return errors.New("a topic keeps its latest messages only for queues on its own node; leave out --keep-latest, or run this there")
		}
	}
	if s.Addrs = append(s.Addrs, found...); pattern {
		s.Patterns = append(s.Patterns, operand)
	}
	return nil
}
