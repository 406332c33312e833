// Package conformance has only tests: one suite that every routing protocol must pass,
// in the simulator and over live sockets.
package conformance
