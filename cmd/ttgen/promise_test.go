package main

import (
	"testing"

	"github.com/zcomrt/zcom/internal/test/promise"
)

func TestCommandLineIsAsPromised(t *testing.T) {
	promise.Keep(t, "testdata/api.list", promise.CommandLine(newCommand()))
}

func TestJSONIsAsPromised(t *testing.T) {
	promise.Keep(t, "testdata/json.list", promise.FieldsOf[sizeReport](t, "ttgen"))
}
