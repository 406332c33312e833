package intermedia

import "time"

// traffic is what the groups that a room has followed have received.
type traffic struct {
	arrivals [8]time.Time
	packets  int
	bytes    int
}

func (t *traffic) add(arrival time.Time, payload int) {
	const headers = 40 // IP, UDP and RTP
	t.arrivals[t.packets%len(t.arrivals)] = arrival
	t.packets, t.bytes = t.packets+1, t.bytes+headers+payload
}

// gapBefore returns the time from the last packet before a moment, or an hour.
func (t *traffic) gapBefore(at time.Time) time.Duration {
	gap := time.Hour
	for _, arrival := range t.arrivals {
		if !arrival.After(at) {
			gap = min(gap, at.Sub(arrival))
		}
	}
	return gap
}
