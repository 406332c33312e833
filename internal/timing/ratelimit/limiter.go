// Package ratelimit limits how often something happens, on a clock that the caller reads.
package ratelimit

import "time"

// Limiter is a token bucket. The zero value is full.
type Limiter struct{ full time.Time }

// Allow reports whether one more is within a rate a second, with bursts of the given size.
func (l *Limiter) Allow(now time.Time, perSecond, burst int) bool {
	each := time.Second / time.Duration(perSecond)
	return l.Spend(now, each, time.Duration(burst)*each)
}

// Spend is Allow for things of unequal cost. A cost is the time that it takes to earn, and up to burst can be saved.
func (l *Limiter) Spend(now time.Time, cost, burst time.Duration) bool {
	if l.full.Before(now) {
		l.full = now
	}
	if l.full.Sub(now) >= burst {
		return false
	}
	l.full = l.full.Add(cost)
	return true
}
