package transport

import (
	"math"
	"testing"
	"time"

	"github.com/pion/rtp"
)

// meterAudio measures 500 packets of 20 ms, whose timestamps wrap, after alter
// has had its way with each.
func meterAudio(alter func(i int, at *time.Duration, timestamp *uint32)) Stats {
	var m Meter
	m.SetClockRate(8000)
	for i := range 500 {
		at, timestamp := time.Duration(i)*20*ms, math.MaxUint32-1000+uint32(160*i)
		alter(i, &at, &timestamp)
		m.Add(epoch.Add(at), &rtp.Header{SequenceNumber: uint16(i), Timestamp: timestamp})
	}
	return m.Stats()
}

func TestJitter(t *testing.T) {
	s := meterAudio(func(i int, at *time.Duration, _ *uint32) { *at += time.Duration(i%2) * 4 * ms })
	near(t, "jitter when every other packet is 4 ms late", s.Jitter, 4*ms, time.Microsecond)
	near(t, "p95", s.Variation.P95, 4*ms, 0)

	s = meterAudio(func(i int, at *time.Duration, _ *uint32) {
		if i >= 100 {
			*at += 16 * time.Second
		}
	})
	near(t, "the peak after a stall", s.MaxJitter, time.Second, 0)
	near(t, "jitter long after it", s.Jitter, 0, time.Microsecond)
}

func TestWhatIsNotJitter(t *testing.T) {
	const hour = 3600 * 8000
	for name, c := range map[string]struct {
		from, to int
		pause    time.Duration
		ticks    int32
	}{
		"silence":          {100, 500, 30 * time.Second, 30 * 8000},
		"a jump ahead":     {100, 500, 0, hour},
		"a jump back":      {100, 500, 0, -hour},
		"a wild timestamp": {100, 101, 0, hour},
		"a wild beginning": {0, 1, 0, hour},
	} {
		s := meterAudio(func(i int, at *time.Duration, timestamp *uint32) {
			if i >= c.from && i < c.to {
				*at += c.pause
				*timestamp += uint32(c.ticks)
			}
		})
		if want := (Stats{Packets: 500}); s != want {
			t.Errorf("%s: got %+v", name, s)
		}
	}
}

func TestBFramesAreNotJitter(t *testing.T) {
	var m Meter
	m.SetClockRate(videoClockRate)
	pattern := []int{0, 4, 2, 1, 3, 5, 7, 6, 10, 8, 9}
	for i := range 20 * len(pattern) {
		at := epoch.Add(time.Duration(i) * 40 * ms)
		if i == 150 {
			at = at.Add(8 * ms)
		}
		shown := i - i%len(pattern) + pattern[i%len(pattern)]
		for part := range 2 {
			m.Add(at, &rtp.Header{SequenceNumber: uint16(2*i + part), Timestamp: uint32(3600 * shown)})
		}
	}
	near(t, "the largest variation", m.Stats().Variation.Max, 8*ms, 0)
	near(t, "the peak jitter", m.Stats().MaxJitter, ms, ms/10)
}
