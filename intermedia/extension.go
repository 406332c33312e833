package intermedia

import (
	"encoding/binary"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

// stampInterval spaces the capture times that are used. Some senders put one in
// every packet, and the few that a fit rests on must span seconds to show drift.
const stampInterval = time.Second

// SetCaptureTimeExtension gives the id under which the stream's packets carry their capture time, or 0 for none. That is
// either of these RTP header extensions:
//
//	http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time
//	urn:ietf:params:rtp-hdrext:ntp-64 (RFC 6051)
//
// Such packets stand in for sender reports until those come, so there is lip sync from the first packet.
func (m *Member) SetCaptureTimeExtension(id uint8) { m.extension = id }

// SetCaptureTimeExtension is [Member.SetCaptureTimeExtension].
func (t *Track) SetCaptureTimeExtension(id uint8) {
	t.Do(func(_ time.Time, m *Member, _ bool) { m.SetCaptureTimeExtension(id) })
}

// stamp returns the report that a packet stands in for, or nil if it has none or none is needed.
func (m *Member) stamp(arrival time.Time, p *rtp.Packet) *rtcp.SenderReport {
	if m.extension == 0 || m.reports > m.empty || m.fit.known() && arrival.Sub(m.stampedAt) < stampInterval {
		return nil
	}
	b := p.GetExtension(m.extension)
	if len(b) != 8 && len(b) != 16 || binary.BigEndian.Uint64(b) == 0 {
		return nil
	}
	ntp := binary.BigEndian.Uint64(b)
	if len(b) == 16 { // abs-capture-time adds how far the capturer's clock is ahead of the one in the sender's reports
		ntp -= binary.BigEndian.Uint64(b[8:])
	}
	m.stampedAt = arrival
	return &rtcp.SenderReport{NTPTime: ntp, RTPTime: p.Timestamp}
}
