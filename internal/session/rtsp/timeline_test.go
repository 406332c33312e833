package rtsp

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// Each connection has new numbers and a new wall clock, and its video is late by a new amount.
func TestTheTimelineCarriesOn(t *testing.T) {
	formats := []media.Format{{Kind: media.Audio, ClockRate: 8000}, {Kind: media.Video, ClockRate: 90000}}
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		l, start := newTimeline(formats), time.Unix(1e9, 0)
		var now, zero float64 // zero is the timeline's NTP time at the start
		var last [2]rtp.Header
		var clocks [2]*rtcp.SenderReport
		for connection := range 4 {
			l.reconnect(start)
			wall, origins, numbers := r.Uint64()>>2, [2]uint32{r.Uint32(), r.Uint32()}, uint16(r.Uint32())
			lag, firstReport := [2]float64{0, r.Float64() / 5}, r.IntN(2)*5
			for step := range 20 {
				if now += 0.25; step == 12 {
					wall += 3600 * ntpSecond // its clock is set
				}
				var captured [2]float64
				for i := range formats {
					stamp := origins[i] + l.tracks[i].ticks(now)
					h := rtp.Header{SSRC: origins[i], SequenceNumber: numbers + uint16(step), Timestamp: stamp}
					if step >= firstReport && step%5 == 0 {
						if sr := l.report(i, &rtcp.SenderReport{NTPTime: wall + uint64(now*ntpSecond), RTPTime: stamp}); sr != nil {
							clocks[i] = sr
						}
					}
					if sr := l.packet(start.Add(time.Duration((now+lag[i])*1e9)), i, &h); sr != nil {
						clocks[i] = sr
					}
					want := uint16(1)
					if step == 0 {
						want += uint16(i)
					}
					if connection+step > 0 && (h.SSRC != last[i].SSRC || h.SequenceNumber-last[i].SequenceNumber != want) {
						t.Fatalf("seed %d: %+v follows %+v", seed, h, last[i])
					}
					if last[i] = h; step >= firstReport {
						captured[i] = float64(clocks[i].NTPTime)/ntpSecond + float64(int32(h.Timestamp-clocks[i].RTPTime))/float64(formats[i].ClockRate)
					}
				}
				if step < firstReport {
					continue
				}
				if zero == 0 {
					zero = captured[0] - now
				}
				if math.Abs(captured[0]-captured[1]) > 0.001 || math.Abs(captured[0]-zero-now) > 0.001 {
					t.Fatalf("seed %d, connection %d, at %v: sound at %v, picture at %v", seed, connection, now, captured[0]-zero, captured[1]-zero)
				}
			}
			now += []float64{1, 60, 100_000}[r.IntN(3)]
		}
	}
}
