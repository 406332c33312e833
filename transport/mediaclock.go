package transport

import (
	"math"
	"time"
)

// MediaClock ties a sender's RTP timestamps to time.
type MediaClock struct {
	// Origin is when the clock reads Timestamp. Reports give its wall time plus
	// the time elapsed, so if it comes from [time.Now], later steps of the wall
	// clock do not show in them. Streams that share an Origin stay in sync.
	Origin    time.Time
	Timestamp uint32
	// Rate is the RTP clock rate in hertz.
	Rate int
}

// At returns the RTP timestamp of the instant t, to the nearest tick.
func (c *MediaClock) At(t time.Time) uint32 {
	return c.Timestamp + uint32(int64(math.Round(t.Sub(c.Origin).Seconds()*float64(c.Rate))))
}

// NTP returns the wall time of the instant t, as a sender report gives it.
func (c *MediaClock) NTP(t time.Time) uint64 { return ntpTime(c.Origin.Add(t.Sub(c.Origin))) }
