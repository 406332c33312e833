package transport

import (
	"testing"
	"time"

	"github.com/pion/rtp"
)

func TestClockRateCanComeLater(t *testing.T) {
	var m Meter
	for i := range 20 {
		if i == 10 {
			m.SetClockRate(8000)
		}
		m.Add(epoch.Add(time.Duration(i*20+i/15*16)*ms), &rtp.Header{SequenceNumber: uint16(i), Timestamp: uint32(160 * i)})
	}
	if s := m.Stats(); s.Packets != 20 || s.MaxJitter != ms {
		t.Errorf("got %+v, want 20 packets and a peak of 1 ms", s)
	}
}

func TestTelephoneEventsAreCountedButNotTimed(t *testing.T) {
	var m Meter
	m.SetClockRate(8000)
	for i := range 20 {
		h := rtp.Header{SequenceNumber: uint16(i), Timestamp: uint32(160 * i)}
		if i >= 5 && i < 10 {
			h.PayloadType, h.Timestamp = 101, 700
		}
		m.Add(epoch.Add(time.Duration(i)*20*ms), &h)
	}
	if s := m.Stats(); s != (Stats{Packets: 20}) {
		t.Errorf("got %+v", s)
	}
}

func TestReportCoversTheLastInterval(t *testing.T) {
	var m Meter
	add := func(numbers ...uint16) {
		for _, n := range numbers {
			m.Add(epoch, &rtp.Header{SequenceNumber: n})
		}
	}
	add(65534, 65535, 1)
	if r := m.report(7); r.FractionLost != 64 || r.TotalLost != 1 || r.LastSequenceNumber != 1<<16+1 {
		t.Errorf("first report: %+v", r)
	}
	add(2, 3)
	if r := m.report(7); r.FractionLost != 0 || r.TotalLost != 1 {
		t.Errorf("second report: %+v", r)
	}
}

func FuzzMeter(f *testing.F) {
	f.Add([]byte{0, 1, 0, 0, 2, 1, 200, 0, 9, 200, 1, 9})
	f.Fuzz(func(t *testing.T, script []byte) {
		var m Meter
		m.SetClockRate(videoClockRate)
		var n int64
		for ; len(script) >= 3; script, n = script[3:], n+1 {
			m.Add(epoch.Add(time.Duration(n)*ms), &rtp.Header{
				SequenceNumber: uint16(script[0])<<8 | uint16(script[1]),
				Timestamp:      uint32(script[2]) << 14,
			})
		}
		if s := m.Stats(); s.Packets+s.Duplicates+s.Strays != n || s.Lost < 0 || s.Jitter < 0 {
			t.Errorf("%d packets gave %+v", n, s)
		}
	})
}

func TestAStepInTheTimestampsIsJitterOnlyUnderASecond(t *testing.T) {
	for step, jitter := range map[int]time.Duration{-28000: 0, 16000: 0, -800: 100 * time.Millisecond / 16, 4800: 600 * time.Millisecond / 16} {
		var m Meter
		m.SetClockRate(8000)
		for i := range 200 {
			m.Add(time.Unix(0, int64(i)*20e6), &rtp.Header{SequenceNumber: uint16(i), Timestamp: uint32(160*i + i/100*step)})
		}
		if s := m.Stats(); s.MaxJitter != jitter || s.Variation != (Percentiles{}) || s.Packets != 200 {
			t.Errorf("steps of %d: %+v", step, s)
		}
	}
}
