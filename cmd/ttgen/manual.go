//go:build zcom_manual

package main

import "github.com/zcomrt/zcom/cmd/internal/manual"

// With this tag the program writes its manual pages, and does nothing else.
func init() { manual.Main(newCommand()) }
