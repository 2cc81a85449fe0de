// Package progresstest looks for stalls. From each seed it draws a graph without cycles, of
// sources, queues and topics (graph_test.go), and runs it through zcom's public API
// (worker_test.go). Everything must drain and every sender must be served (run_test.go), and
// each message must arrive once and in its sender's order (ledger_test.go). Some nodes
// also use patterns, histories, headers, TTLs, retries and dead letters (features_test.go).
//
//	go test ./internal/test/progresstest -seed 17 -count 20         # Replay one graph.
//	go test ./internal/test/progresstest -seeds 500 -patience 2s    # Try many, past any failure.
//
// To narrow a stall down, -room enlarges the pool of the same graph, and -probe=false leaves out
// the sends to an empty queue, so that only a deadlock of the graph itself fails.
//
// A seed fixes the graph and what each source sends. It does not fix the timing, so a replay
// makes a stall likely to come back, not certain.
package progresstest
