package rtsp

import (
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"
)

// tap is a track's format, and passes its packets on as they come. OnPacketRTP would hold up to 64 behind
// one that is lost, which is over a second of sound, and would hide the path's reordering from the jitter buffer.
type tap struct {
	format.Format
	deliver func(*rtp.Packet)
}

// PTSEqualsDTS is what gortsplib asks of each packet once it has checked its source and decrypted it, and before it is queued.
func (t *tap) PTSEqualsDTS(p *rtp.Packet) bool {
	t.deliver(p)
	return t.Format.PTSEqualsDTS(p)
}
