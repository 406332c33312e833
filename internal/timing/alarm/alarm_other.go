//go:build !linux

package alarm

import (
	"context"
	"math"
	"time"
)

// Alarm is one of Go's timers. One goroutine may wait while others set it.
type Alarm struct {
	timer *time.Timer
	open  context.Context
	close context.CancelFunc
}

// New returns an alarm that is not set.
func New() (*Alarm, error) {
	a := &Alarm{timer: time.NewTimer(math.MaxInt64)}
	a.open, a.close = context.WithCancel(context.Background())
	return a, nil
}

// Set makes the alarm ring once, at a time that derives from [time.Now], in place of any that was set before.
func (a *Alarm) Set(at time.Time) { a.timer.Reset(time.Until(at)) }

// Wait returns true when the alarm rings, and false once it is closed.
func (a *Alarm) Wait() bool {
	select {
	case <-a.timer.C:
	case <-a.open.Done():
	}
	return a.open.Err() == nil
}

// Close ends a blocked [Alarm.Wait]. It may be called more than once.
func (a *Alarm) Close() { a.close() }

// ShortenSlices does nothing but on Linux.
func ShortenSlices() {}
