package receiver

import (
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/playout"
)

// Scope is what a stream's playback clock has met since it was last looked at.
type Scope struct {
	SSRC    uint32 `json:"ssrc"`
	Address string `json:"address"`
	// Each arrival is its time in seconds, and then in milliseconds how much
	// slower it was than the fastest, and the wait boundary that it met.
	Arrivals [][3]float64 `json:"arrivals"`
	// Transits are the same, but as the diagnosis measures them, so that the baseline of
	// the stream's verdict applies. The arrivals' own baseline moves with the playback clock.
	Transits [][3]float64 `json:"-"`
	// Counters are the wait, non-wait and discard counters, and Thresholds where each is full.
	Counters   [3]int `json:"counters"`
	Thresholds [3]int `json:"thresholds"`
}

const (
	// Of arrivals that are closer than scopeStep, the slowest stands for all.
	scopeStep   = 10 * time.Millisecond
	maxArrivals = 200
)

// sight notes a packet that is about to be pushed.
func (s *stream) sight(now time.Time, since time.Duration, p *rtp.Packet) {
	at, timed := s.buffer.MediaTime(p.Timestamp)
	if !timed || s.format.Kind == media.Video && !p.Marker {
		return
	}
	clock, _ := s.buffer.Clock(now)
	playing, _ := s.buffer.Playing(now)
	fastest := clock.Media + clock.Delay
	arrival := [3]float64{round(since.Seconds()), round(millis(fastest - at)), round(millis(fastest - playing))}
	if (fastest - at).Abs() > time.Minute { // a stray
		return
	}
	s.arrivals = keepSlowest(s.arrivals, arrival)
	if transit, ok := s.trace.Transit(s.traced(now, p, firstTime)); ok {
		s.transits = keepSlowest(s.transits, [3]float64{arrival[0], millis(transit), millis(transit + at - playing)})
	}
}

func keepSlowest(arrivals [][3]float64, arrival [3]float64) [][3]float64 {
	switch last := len(arrivals) - 1; {
	case last >= 0 && arrival[0]-arrivals[last][0] < scopeStep.Seconds():
		arrivals[last][1] = max(arrivals[last][1], arrival[1])
	case len(arrivals) < maxArrivals:
		arrivals = append(arrivals, arrival)
	}
	return arrivals
}

// Scopes returns those of the streams that have not ended. From its first call on, arrivals are kept for the next.
func (r *Receiver) Scopes() []Scope {
	r.scoped = true
	three := func(c playout.Counters) [3]int { return [3]int{c.Wait, c.NonWait, c.Discard} }
	scopes := make([]Scope, len(r.streams))
	for i, s := range r.streams {
		stats := s.buffer.Stats()
		scopes[i] = Scope{s.ssrc, s.session.Addr.String(), s.arrivals, s.transits, three(stats.Counters), three(stats.Thresholds)}
		s.arrivals, s.transits = nil, nil
	}
	return scopes
}
