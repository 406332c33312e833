package receiver

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/receiver/diagnosis"
	"github.com/avsync/avsync/transport"
)

// gatherer is a sender of 30 s of sound, which sends a packet at the first tick after its last sample.
type gatherer struct {
	aac    bool            // or else PCMU, in frames of 20 ms
	frames func(n int) int // in the nth packet
	tick   time.Duration
	early  bool // it sends a packet at its first sample, as one that reads a file can
}

func (g gatherer) verdict(t *testing.T, path func(sent time.Duration) time.Duration) diagnosis.Verdict {
	t.Helper()
	h, rate, samples := rtp.Header{Version: 2, SSRC: 1}, 8000, 160
	if g.aac {
		h.PayloadType, h.Marker, rate, samples = 97, true, 48000, 1024
	}
	r, receive := newUnicast(t, Config{})
	r.sessions[0].Formats = []media.Format{soundFormat(97, media.AAC, 48000)}
	for arrival := time.Duration(0); int(h.Timestamp) < 30*rate; h.SequenceNumber++ {
		frames := g.frames(int(h.SequenceNumber))
		payload, ready := make([]byte, frames*samples), int(h.Timestamp)+frames*samples
		if g.aac {
			payload = binary.BigEndian.AppendUint16(nil, uint16(16*frames))
			for range frames {
				payload = append(payload, 0, 4<<3)
			}
			payload = append(payload, make([]byte, 4*frames)...)
		}
		if g.early {
			ready = int(h.Timestamp)
		}
		tick := cmp.Or(g.tick, ms)
		sent := (time.Duration(ready)*sec/time.Duration(rate) + tick - 1).Truncate(tick)
		arrival = max(arrival+50*time.Microsecond, sent+path(sent))
		data, _ := (&rtp.Packet{Header: h, Payload: payload}).Marshal()
		receive(arrival, transport.Datagram{Data: data})
		h.Timestamp += uint32(frames * samples)
	}
	return r.Report().Streams[0].Verdict
}

func TestASenderThatGathersSoundIsNotThePathsFault(t *testing.T) {
	one := func(int) int { return 1 }
	for name, test := range map[string]struct {
		gatherer
		want diagnosis.Cause
	}{
		"AAC that fills its packets":    {gatherer{aac: true, frames: func(n int) int { return 5 + n%4 }, tick: 10 * ms}, diagnosis.Clean},
		"AAC with each picture":         {gatherer{aac: true, frames: one, tick: 40 * ms}, diagnosis.Clean},
		"AAC five packets at a time":    {gatherer{aac: true, frames: one, tick: 100 * ms}, diagnosis.Clean},
		"PCMU four packets at a time":   {gatherer{frames: one, tick: 80 * ms}, diagnosis.Clean},
		"PCMU of two lengths":           {gatherer{frames: func(n int) int { return 1 + n%2*3 }}, diagnosis.Clean},
		"PCMU of two lengths, as files": {gatherer{frames: func(n int) int { return 1 + n%2*3 }, early: true}, diagnosis.Clean},
		"AAC with quiet passages":       {gatherer{aac: true, frames: func(n int) int { return 7 + n%20/17*25 }}, diagnosis.SenderPace},
		"PCMU twice a second":           {gatherer{frames: one, tick: 500 * ms}, diagnosis.SenderPace},
	} {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 2))
			jitter := func(mean time.Duration) func(time.Duration) time.Duration {
				return func(time.Duration) time.Duration { return time.Duration(rng.ExpFloat64() * float64(mean)) }
			}
			if got := test.verdict(t, jitter(ms/4)); got.Cause != test.want {
				t.Errorf("on a clean path: %v", got)
			}
			if test.want != diagnosis.Clean {
				return
			}
			for want, path := range map[diagnosis.Cause]func(time.Duration) time.Duration{
				diagnosis.Jitter:     jitter(50 * ms),
				diagnosis.Stalls:     func(sent time.Duration) time.Duration { return max((sent+sec).Truncate(12*sec)-sent, 0) },
				diagnosis.Congestion: func(sent time.Duration) time.Duration { return min(max(sent-10*sec, 0)/10, sec) },
			} {
				if got := test.verdict(t, path); got.Cause != want {
					t.Errorf("with %s: %v", want, got)
				}
			}
		})
	}
}
