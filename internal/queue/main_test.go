package queue_test

import (
	"flag"
	"os"
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // The command line can still override it.
		panic(err)
	}
	os.Exit(rig.Main(m, nil))
}
