package diagnose

import (
	"errors"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
)

// Check recovers dead processes and then audits the system. A segment too
// damaged to attach is a fault, not an error.
func Check(at queue.Location) (queue.Audit, error) {
	audit, err := check(at)
	if errors.Is(err, errs.Damaged) {
		return queue.Audit{Faults: []queue.Fault{{Kind: queue.FaultTable, Detail: rootCause(err).Error()}}}, nil
	}
	return audit, err
}

func check(at queue.Location) (audit queue.Audit, err error) {
	// Attaching recovers dead processes, so count them first, through a read-only attachment.
	observer, err := ldm.Observe(at)
	if err != nil {
		return audit, err
	}
	before, err := observer.Status()
	if err = errors.Join(err, observer.Close()); err != nil {
		return audit, err
	}
	dead := 0
	for _, p := range before.Processes {
		if !p.Alive {
			dead++
		}
	}

	core, err := ldm.Attach(at)
	if err != nil {
		return audit, err
	}
	audit, err = core.Check()
	audit.Recovered = max(audit.Recovered, dead)
	return audit, errors.Join(err, core.Close())
}

// rootCause strips an error of the advice around it.
func rootCause(err error) error {
	if coded, ok := errors.AsType[*errs.Error](err); ok {
		err = coded
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
