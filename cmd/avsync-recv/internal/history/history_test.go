package history

import (
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

func TestThePageShowsAWholeQueue(t *testing.T) {
	// The sender's clock is 400 ppm slow. A queue of 3 s builds from 20 s on and drains by 80 s, and a second is lost at 10 s.
	queue := func(at float64) float64 { return max(3-math.Abs(at-50)/10, 0) }
	var h History
	start, mix := time.Unix(1e9, 0), audio.Format{Rate: 8000, Channels: 1}
	sound, _, _ := sdpfile.Pair(netip.MustParseAddrPort("239.1.2.3:5004"))
	r, err := receiver.New(start, receiver.Config{
		Sessions: []sdpfile.Stream{sound}, Warn: func(string) {},
		Mix: mix, Hear: func(samples []float32) error { h.Hear(mix, samples); return nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	for n := range 5000 {
		if n/50 == 10 {
			continue
		}
		at := float64(n) / 50 * 1.0004
		data, _ := (&rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: uint16(n), Timestamp: 160 * uint32(n)}, Payload: make([]byte, 160)}).Marshal()
		if err := r.Receive(0, transport.Datagram{Data: data, Arrival: start.Add(time.Duration((at + queue(at)) * 1e9))}); err != nil {
			t.Fatal(err)
		}
		if n%10 == 0 {
			h.Add(r.Report(), r.Scopes())
		}
	}
	s := r.Report().Streams[0]
	plot := h.streams[identity{s.Address, s.SSRC}].delay(s)
	for _, p := range plot.Series[0].Points {
		if want := 1000 * queue(p.X-p.Y/1000); math.Abs(p.Y-want) > 15 {
			t.Fatalf("the delay at %.1f s is %.0f ms, want %.0f", p.X, p.Y, want)
		}
	}
	if marks := plot.Series[2].Points; len(marks) != 1 || math.Abs(marks[0].X-11) > 0.5 {
		t.Errorf("losses are marked at %v, want 11 s", marks)
	}
	if end := h.excerpt.worstEnd; end < 12 || end > 16 {
		t.Errorf("the excerpt ends at %.1f s, and misses the loss", end)
	}
	var page strings.Builder
	if err := h.WriteHTML(&page, "", r.Report(), []string{"<script>"}); err != nil {
		t.Fatal(err)
	}
	if text := page.String(); !strings.Contains(text, "Congestion. Call score") || !strings.Contains(text, `src="data:audio/wav;base64,UklGR`) || strings.Contains(text, "<script>") {
		t.Errorf("the page lacks the verdict or the sound, or has a script: %.3000s", text)
	}
}
