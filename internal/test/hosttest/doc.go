// Package hosttest tries zcom against what a host can do to it: namespaces,
// other users, small mounts, forks, signals, and restarts of the monitor.
//
// Tests that need root skip without it, unless ZCOM_TEST_ALL=1 is set, when
// they fail. The mounts, namespaces and user IDs are the tests' own, and nothing
// is changed outside their temporary folders.
package hosttest
