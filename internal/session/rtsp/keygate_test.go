package rtsp

import (
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

func TestVideoResumesAtAKeyFrame(t *testing.T) {
	const slice, idr, vps = 1 << 1, 19 << 1, 32 << 1
	packet := func(timestamp uint32, header byte) *rtp.Packet {
		return &rtp.Packet{Header: rtp.Header{Timestamp: timestamp}, Payload: []byte{header, 1, 0x80}}
	}
	var now time.Time
	g := newKeyGate(now, media.H265)
	for i, step := range []struct {
		p    *rtp.Packet
		want int
	}{{packet(1, slice), 0}, {packet(2, vps), 0}, {packet(2, idr), 2}, {packet(3, slice), 1}} {
		if got := g.pass(now, step.p); len(got) != step.want {
			t.Errorf("packet %d lets %d pass, want %d", i, len(got), step.want)
		}
	}
	if g = newKeyGate(now, media.H265); len(g.pass(now.Add(time.Minute), packet(1, slice))) != 1 {
		t.Error("it waits for ever")
	}
}
