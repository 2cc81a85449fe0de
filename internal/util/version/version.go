// Package version tells which release of zcom a program is.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/zcomrt/zcom/tables"
)

// release is set by the linker in a packaged build.
var release string

// Release returns a tag such as v1.0.0, the pseudo-version of a commit, or
// "devel" if the build recorded neither.
func Release() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

// A Build describes this program.
type Build struct {
	Version  string `json:"version"`
	Revision string `json:"revision"` // Of the segments that it makes. It attaches to any with the same major part.
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// Current returns this program's Build.
func Current() Build {
	return Build{Release(), fmt.Sprintf("%x.%02x", tables.Revision>>8, tables.Revision&0xff), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
}
