// Package logon is TPF's log processor, built on package terminal. It routes a terminal's
// input to the application that the terminal is logged in to, obeys LOGI, LOGO, LOGU and LOGP,
// and keeps unsolicited messages and routing control blocks.
//
// It is no process. Whoever brings a terminal's input runs it; see route.go.
package logon
