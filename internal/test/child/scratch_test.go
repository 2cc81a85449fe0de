package child

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"testing"
)

func TestMain(m *testing.M) {
	os.Exit(Main(m, map[string]func([]string) error{"worker": func([]string) error {
		WithScratch(func() int {
			fmt.Println("folder", Scratch())
			Hold()
			return 0
		})
		return nil
	}}))
}

func TestKilledWorkerLeavesNoFolder(t *testing.T) {
	t.Setenv(scratchVariable, "")
	var folder string
	code := WithScratch(func() int {
		worker := Start(t, Self("worker"))
		folder = worker.Await("folder")
		worker.Kill()
		if _, err := os.Stat(folder); err != nil {
			t.Errorf("the worker had no folder to leave: %v", err)
		}
		return 7
	})
	if _, err := os.Stat(folder); !errors.Is(err, fs.ErrNotExist) || code != 7 {
		t.Errorf("WithScratch = %d, want 7; looking for %s gave %v, want it gone", code, folder, err)
	}
}
