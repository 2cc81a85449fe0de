// Package longwait sleeps on a bell in a way that suits a sleep of over 10 ms.
//
// A goroutine in a system call keeps its P for 10 ms, in case it is soon back, and meanwhile Go's monitor
// thread wakes some sixty times to see. That is nothing for one process. When a thousand take turns at a
// queue, it costs more than their messages do. So a long sleep gives up its P at once.
//
// The runtime's call for that is not public, though it has promised to keep it. It is used only with
// the versions of Go that it has been tried with. With others, Wait is the bell's own.
package longwait

import "time"

// Threshold is how long a sleep must be for Wait to cost no more than the bell's own.
const Threshold = 10 * time.Millisecond
