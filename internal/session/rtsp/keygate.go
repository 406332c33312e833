package rtsp

import (
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

const (
	// keyPatience ends the wait for a camera that never marks a key frame.
	keyPatience = 10 * time.Second
	// maxPrelude bounds the packets, such as parameter sets, that come before the one that shows a key frame.
	maxPrelude = 16
)

// keyGate holds video back after an outage until a key frame. Decoders would
// otherwise build the new pictures on those from before it, and show a smear.
type keyGate struct {
	starts, isKey func(payload []byte) bool // isKey is nil once the gate is open
	until         time.Time
	prelude       []*rtp.Packet
}

func newKeyGate(now time.Time, codec media.Codec) keyGate {
	return keyGate{starts: payload.FrameStart(codec), isKey: payload.KeyFrame(codec), until: now.Add(keyPatience)}
}

// pass returns the packets that may go on, now that p has come.
func (g *keyGate) pass(now time.Time, p *rtp.Packet) []*rtp.Packet {
	if g.isKey == nil || now.After(g.until) {
		return []*rtp.Packet{p}
	}
	if len(g.prelude) == maxPrelude || len(g.prelude) > 0 && g.prelude[0].Timestamp != p.Timestamp {
		g.prelude = nil
	}
	if len(g.prelude) == 0 && !g.starts(p.Payload) {
		return nil
	}
	if g.prelude = append(g.prelude, p.Clone()); !g.isKey(p.Payload) {
		return nil
	}
	frame := g.prelude
	*g = keyGate{}
	return frame
}
