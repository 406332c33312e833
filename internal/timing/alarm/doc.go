// Package alarm wakes a goroutine on time. On Linux, Go's own timers ring up to a
// millisecond late in an idle process, which is the whole gap between studio packets.
package alarm
