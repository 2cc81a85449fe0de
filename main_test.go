package zcom_test

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestMain(m *testing.M) {
	if spare, err := strconv.Atoi(os.Getenv(spareVariable)); err == nil {
		attachWithFewDescriptors(spare) // Before anything else can start the runtime's poller.
		return
	}
	os.Exit(rig.Main(m, map[string]func([]string) error{"multiplexer": playMultiplexer, "requester": playRequester, "keeper": playKeeper}))
}

// bothSizes runs test with data that travels in a ring, and with data that
// takes a pool buffer. pad makes a text of that kind.
func bothSizes(t *testing.T, test func(t *testing.T, pad func(string) string)) {
	t.Helper()
	for name, n := range map[string]int{"small": 0, "large": 3000} {
		t.Run(name, func(t *testing.T) {
			test(t, func(text string) string { return text + strings.Repeat(".", n) })
		})
	}
}

// pid is how errors name a process.
func pid(p *rig.Puppet) string { return "pid " + strconv.Itoa(p.PID()) }
