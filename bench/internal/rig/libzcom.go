package rig

import (
	"context"
	"path/filepath"
	"strings"
)

const libzcomPackage = "github.com/zcomrt/zcom/cmd/libzcom"

// buildLibzcom builds zcom's C library in dir, and returns what g++ needs to use it.
func buildLibzcom(ctx context.Context, dir string) (flags []string, err error) {
	source, err := output(ctx, "", "go", "list", "-buildvcs=false", "-f", "{{.Dir}}", libzcomPackage)
	if err != nil {
		return nil, err
	}
	_, err = output(ctx, "", "go", "build", "-buildvcs=false", "-buildmode=c-shared", "-o", filepath.Join(dir, "libzcom_c.so"), libzcomPackage)
	return []string{"-I" + filepath.Join(strings.TrimSpace(string(source)), "include"), "-L" + dir, "-Wl,-rpath," + dir}, err
}
