package intermedia

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

func TestPlayerReturnsFramesTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var player Player
		var writers, readers sync.WaitGroup
		start := time.Now()
		for _, s := range []struct {
			payloadType uint8
			step        uint32
			delay       time.Duration
		}{{0, 320, 5 * ms}, {26, 3600, 100 * ms}} {
			track, err := player.AddTrack(playout.Config{Policy: playout.PBC1998})
			if err != nil {
				t.Fatal(err)
			}
			writers.Go(func() {
				_ = track.WriteRTCP([]rtcp.Packet{
					&rtcp.SenderReport{SSRC: s.step, NTPTime: ntp(0), RTPTime: s.step * 77},
					&rtcp.SenderReport{SSRC: 1, NTPTime: ntp(sec)},
				})
				time.Sleep(s.delay)
				for i := range uint32(20) {
					_ = track.WriteRTP(&rtp.Packet{Header: rtp.Header{
						SSRC: s.step, PayloadType: s.payloadType, Marker: true, SequenceNumber: uint16(i), Timestamp: s.step * (77 + i),
					}, Payload: []byte{0}})
					time.Sleep(40 * ms)
				}
			})
			readers.Go(func() {
				for f, err := track.ReadFrame(t.Context()); err == nil; f, err = track.ReadFrame(t.Context()) {
					// Until the video moves, the audio has nothing to wait for.
					if delay := time.Since(start) - f.Media; f.Media > 140*ms && delay != 100*ms {
						t.Errorf("type %d: the frame of %v was %v behind", s.payloadType, f.Media, delay)
					}
				}
				if stats, status := track.Stats(); stats.Frames != 20 || status.Reports != 1 {
					t.Errorf("%+v, %+v", stats, status)
				}
			})
		}
		writers.Wait()
		_ = player.Close()
		readers.Wait()
	})
}

func TestATrackChangesItsOffsetAndMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var player Player
		track, _ := player.AddTrack(playout.Config{Policy: playout.PBC1998})
		other, _ := player.AddTrack(playout.Config{Policy: playout.PBC1998})
		start, seq := time.Now(), uint16(0)
		wait := func() time.Duration {
			time.Sleep(time.Until(start.Add(time.Duration(seq) * 100 * ms)))
			p := &rtp.Packet{Header: rtp.Header{SequenceNumber: seq, Timestamp: 800 * uint32(seq)}, Payload: []byte{0}}
			_, _ = other.WriteRTP(p), track.WriteRTP(p)
			seq++
			f, _ := track.ReadFrame(t.Context())
			return time.Since(f.Arrival)
		}
		plain := wait()
		_ = track.SetOffset(30 * ms)
		offset := wait()
		_ = track.SetMode(Unsynchronised)
		if unsynchronised := wait(); offset != plain+30*ms || unsynchronised != 0 {
			t.Errorf("frames waited %v, %v and %v", plain, offset, unsynchronised)
		}
	})
}

func TestATrackTakesArrivalTimesAndKeepsCaptureTimes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var player Player
		early, _ := player.AddTrack(playout.Config{})
		late, _ := player.AddTrack(playout.Config{})
		for track, ago := range map[*Track]time.Duration{early: 100 * ms, late: 0} {
			_ = track.WriteSenderReports([]*rtcp.SenderReport{{NTPTime: ntp(0)}})
			_ = track.WriteRTPAt(time.Now().Add(-ago), &rtp.Packet{Payload: []byte{0}})
		}
		_ = late.SetOffset(0)
		if _, status := early.Stats(); (status.Hold - 100*ms).Abs() > ms {
			t.Errorf("the packet that came first is held for %v", status.Hold)
		}
		early.Close()
		early.Do(func(_ time.Time, m *Member, _ bool) {
			if _, ok := m.Captured(0); !ok {
				t.Error("a closed track has no capture times")
			}
		})
	})
}
