package receiver

import (
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/transport"
)

// bare makes RTP of a sender's MPEG-TS that has none: numbered by its continuity counters, and stamped by its clock references.
type bare struct {
	scanner mpegts.Scanner
	header  rtp.Header
	clock   uint32
	clockAt time.Time
}

func (s *session) wrap(d transport.Datagram) *rtp.Packet {
	const mp2t = 33
	b := s.bare[d.From]
	if b == nil {
		if s.bare == nil || len(s.bare) == maxStreams {
			s.bare = map[netip.AddrPort]*bare{}
		}
		b = &bare{header: rtp.Header{Version: 2, PayloadType: mp2t}}
		s.bare[d.From] = b
	}
	clock, clocked, broke := b.scanner.Scan(d.Data)
	if b.header.SequenceNumber++; broke && !s.cut { // how many are missing cannot be told, nor whether any are if a capture left out counters
		b.header.SequenceNumber++
	}
	if clocked || b.clockAt.IsZero() {
		b.clock, b.clockAt = uint32(clock), d.Arrival
	}
	next := b.clock + uint32(d.Arrival.Sub(b.clockAt).Seconds()*media.VideoClockRate)
	if b.header.Timestamp-next > media.VideoClockRate { // it does not step back, unless it jumps
		b.header.Timestamp = next
	}
	return &rtp.Packet{Header: b.header, Payload: d.Data}
}
