package intermedia

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

// stampInterval spaces the capture times that are used. Some senders put one in
// every packet, and the few that a fit rests on must span seconds to show drift.
const stampInterval = time.Second

// SetCaptureTimeExtensions gives the ids under which the stream's packets may carry their capture time. Give that
// of each of these RTP header extensions that was negotiated, as a sender may agree to both and use either:
//
//	http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time
//	urn:ietf:params:rtp-hdrext:ntp-64 (RFC 6051)
//
// Such packets stand in for sender reports until those come, so there is lip sync from the first packet.
func (m *Member) SetCaptureTimeExtensions(ids ...uint8) { m.extensions = slices.Clone(ids) }

// SetCaptureTimeExtensions is [Member.SetCaptureTimeExtensions].
func (t *Track) SetCaptureTimeExtensions(ids ...uint8) {
	t.Do(func(_ time.Time, m *Member, _ bool) { m.SetCaptureTimeExtensions(ids...) })
}

// stamp returns the report that a packet stands in for, or nil if it has none or none is needed.
func (m *Member) stamp(arrival time.Time, p *rtp.Packet) *rtcp.SenderReport {
	if len(m.extensions) == 0 || m.reports > m.empty || m.fit.known() && arrival.Sub(m.stampedAt) < stampInterval {
		return nil
	}
	for _, id := range m.extensions {
		b := p.GetExtension(id)
		if len(b) != 8 && len(b) != 16 || binary.BigEndian.Uint64(b) == 0 {
			continue
		}
		ntp := binary.BigEndian.Uint64(b)
		if len(b) == 16 { // abs-capture-time adds how far the capturer's clock is ahead of the one in the sender's reports
			ntp -= binary.BigEndian.Uint64(b[8:])
		}
		m.stampedAt = arrival
		return &rtcp.SenderReport{NTPTime: ntp, RTPTime: p.Timestamp}
	}
	return nil
}
