package control

import (
	"fmt"
	"slices"
	"strings"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
)

// SetApplications starts or stops the named applications. If any name is unknown, it changes nothing.
func SetApplications(sys *zcom.System, names []string, active bool) error {
	all, err := sys.Applications()
	if err != nil {
		return err
	}
	for _, name := range names {
		if !slices.ContainsFunc(all, func(a zcom.Application) bool { return len(a.Name) == len(name) && strings.EqualFold(a.Name, name) }) {
			return fmt.Errorf("there is no application %q, so nothing was changed; %s lists them",
				name, monitor.Command(queue.Location{System: sys.Name()}, "show applications"))
		}
	}
	set := sys.StopApplication
	if active {
		set = sys.StartApplication
	}
	for _, name := range names {
		if err := set(name); err != nil {
			return err
		}
	}
	return nil
}
