// Package logon is TPF's log processor, built on package terminal. It routes a terminal's
// input to the application that the terminal is logged in to, obeys LOGI, LOGO, LOGU and LOGP,
// and keeps unsolicited messages and routing control blocks.
//
// The log processor is not a process. It runs inside whichever process brings a terminal's input; see route.go.
package logon
