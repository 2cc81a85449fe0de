//go:build cgo

package main

import (
	"testing"

	"github.com/zcomrt/zcom/internal/capi"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// threadFor makes run's first argument, whose type a test cannot name.
func threadFor[T any](func(*T, func() error) int32) *T { return new(T) }

func TestPanicBecomesAnError(t *testing.T) {
	code := run(threadFor(run), func() error { panic("a bug") })
	rig.Equal(t, "the code", code, capi.Code(capi.ErrInternal))
}
