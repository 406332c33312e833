// Package bench holds the experiments that avsync-bench runs. Each drives the
// same code as the live commands, in simulated time, and returns a report.
//
// Its parts are packages of their own: trace reads and generates network
// delays, replay plays them through a policy and scores the result, and report
// writes tables and plots.
package bench
