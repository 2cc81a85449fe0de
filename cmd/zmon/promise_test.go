package main

import (
	"testing"

	"github.com/zcomrt/zcom/internal/promise"
)

func TestCommandLineIsAsPromised(t *testing.T) {
	promise.Keep(t, "testdata/api.list", promise.CommandLine(newRoot()))
}
