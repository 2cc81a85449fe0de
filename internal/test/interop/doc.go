// Package interop holds only tests. They run a real zmon against software that
// others wrote: the npm package iso-on-tcp as a peer, and tshark as a judge.
//
// A test skips if its tool is missing, unless ZCOM_TEST_ALL=1 is set, when it
// fails. Only with that set is iso-on-tcp fetched, into a temporary folder.
package interop
