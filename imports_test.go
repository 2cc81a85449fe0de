package zcom_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/hosttest/rig"
)

func TestImportingZcomLinksThreeModules(t *testing.T) {
	out, err := exec.Command("go", "list", "-buildvcs=false", "-deps", "-f",
		"{{with .Module}}{{.Path}}{{else}}{{if eq .ImportPath `testing` `net` `runtime/cgo`}}{{.ImportPath}}{{end}}{{end}}", ".").Output()
	rig.OK(t, err)
	modules := slices.Compact(slices.Sorted(strings.FieldsSeq(string(out))))
	rig.Equal(t, "what is linked", strings.Join(modules, " "),
		"github.com/edsrzf/mmap-go github.com/klauspost/cpuid/v2 github.com/zcomrt/zcom golang.org/x/sys")
}
