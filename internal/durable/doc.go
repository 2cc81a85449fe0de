// Package durable keeps a system's tables and durable queues in its data folder, and brings them back from there.
//
// The whole backlog is in the segment, so the log is only ever read at a start, and needs no index. The [Writer] works in
// rounds. Each takes an inventory of the durable queues, and appends one group of records: the messages that are new, and
// for each lane which of its messages are still queued. An inventory has each commit whole or not at all, and a group is
// replayed whole or not at all, so the log has no need to know of transactions.
//
// To reclaim space, the Writer starts a new file and makes a checkpoint: it copies what is still queued from the segment,
// a little in each round, and then drops the older files. A monitor that starts, or whose disk has failed, begins a new series
// of files with a checkpoint too. So nothing is ever appended to a file whose end is in doubt.
package durable
