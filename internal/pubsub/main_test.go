package pubsub_test

import (
	"os"
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, nil)) }
