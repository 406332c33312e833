package sender

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/transport"
)

// reportInterval is shorter than RTCP's usual 5 s, since a receiver that joins
// late has no lip sync until the next report.
const reportInterval = time.Second

// track is one RTP stream and its RTCP.
type track struct {
	format   media.Format
	cutter   cutter
	queue    []packet
	refusals int // frames skipped in a row

	protection protection
	repairer   *repairer

	ptp      *PTP // nil if timestamps start anywhere
	session  *transport.Session
	origin   uint32 // the timestamp at the start
	sequence uint16

	Totals
}

// Totals count what became of one stream.
type Totals struct {
	// Packets and Bytes count RTP and its payload.
	Packets, Bytes int64
	// Skipped counts the frames that could not be put into packets.
	Skipped int64
	// Malformed counts the datagrams on the RTCP port that could not be read.
	Malformed int64
}

func (t *track) start(now time.Time, index int, cname string, r *rand.Rand) {
	t.origin, t.sequence = r.Uint32(), uint16(r.Uint32())
	if t.ptp != nil {
		t.origin = t.ptp.timestamp(now, t.format.ClockRate)
	}
	t.session = transport.NewSession(now, transport.SessionConfig{
		CNAME:       cname,
		Clock:       &transport.MediaClock{Origin: now, Timestamp: t.origin, Rate: t.format.ClockRate},
		MinInterval: reportInterval,
		Rand:        r,
	})
	t.repairer = newRepairer(t.protection, index, t.session, r)
	t.repairer.begin(t.sequence + 1)
}

// skip counts a frame that could not be cut. One is damage, to be got past. At
// the very start, or many in a row, they mean that the track cannot be sent.
func (t *track) skip(cause error) error {
	const maxRefusals = 50
	t.Skipped++
	if t.refusals++; t.refusals < maxRefusals && t.Packets+int64(len(t.queue)) > 0 {
		return nil
	}
	return fmt.Errorf("cannot send the %s: %w", t.format.Kind, cause)
}

// pop returns the first packet in the queue as a datagram, stamped later by slip.
func (t *track) pop(slip time.Duration) []byte {
	p := t.queue[0]
	t.queue[0], t.queue = packet{}, t.queue[1:]
	t.sequence++
	t.Packets++
	t.Bytes += int64(len(p.payload))
	t.session.SentRTP(len(p.payload))
	// Only extensions and padding can make this fail.
	data, _ := (&rtp.Packet{
		Header: rtp.Header{
			Version:        2,
			Marker:         p.marker,
			PayloadType:    t.format.PayloadType,
			SequenceNumber: t.sequence,
			Timestamp:      t.origin + uint32(p.timestamp+ticks(slip, t.format.ClockRate)),
			SSRC:           t.session.SSRC(),
		},
		Payload: p.payload,
	}).Marshal()
	return data
}
