// Package crashtest kills and stops a real process at every crash point in the
// code, and checks each time that nothing is lost, leaked or stuck. It has only
// tests.
package crashtest
