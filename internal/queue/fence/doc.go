// Package fence has the one memory fence that sync/atomic lacks.
//
// Whoever reads memory that another may be overwriting copies it first, and then
// checks a word that would have changed. An atomic load keeps later reads from
// moving ahead of it, but not earlier ones from moving behind it. On arm64 the copy
// could therefore be made after the check, unless Loads comes between the two.
package fence
