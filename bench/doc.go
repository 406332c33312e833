// Package bench holds the experiments that avsync-bench runs. Each drives the
// same code as the live commands, in simulated time, and returns a report.
//
// Its parts are packages of their own: trace reads and generates network
// delays, replay plays them through a policy and scores the result, and report
// writes tables and plots.
//
// It is for network engineers who compare jitter buffers, lip sync and routing on their own traces
// and topologies. A program that only plays media needs none of it.
package bench
