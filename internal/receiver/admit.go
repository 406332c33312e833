package receiver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

const (
	maxStreams = 64 // at once
	// Past trusting streams, a new one must send two packets in sequence (RFC 3550, A.1).
	trusting = 8
	// The first packets that wait for their second are forgotten when there are more, or larger, than this.
	maxWaiting, maxWaitingBytes = 4096, 8 << 20
	// Only roomy streams have buffers of the full size.
	roomy                    = 4
	smallPackets, smallBytes = 4096, 2 << 20
)

// lobby holds the first packets of streams that have sent no other.
type lobby struct {
	waiting map[candidate]firstPacket
	bytes   int
}

type candidate struct {
	session *session
	from    netip.AddrPort
	ssrc    uint32
}

type firstPacket struct {
	*rtp.Packet
	arrival time.Time
}

// owner returns the stream that a packet belongs to, if there is one. Senders that
// share an SSRC are told apart by their addresses (RFC 3550, 8.2), unless one carries on from the other.
func (r *Receiver) owner(ses *session, from netip.AddrPort, h *rtp.Header) (found *stream) {
	for _, s := range r.streams {
		switch {
		case s.session != ses || s.ssrc != h.SSRC:
		case s.from == from:
			return s
		case adjacent(&s.latest, h):
			found = s
		}
	}
	return found
}

// adjacent reports whether two packets are near enough in number and time to be of one stream.
func adjacent(a, b *rtp.Header) bool {
	const packets, ticks = 4096, 1 << 17
	return b.SequenceNumber-a.SequenceNumber+packets < 2*packets && b.Timestamp-a.Timestamp+ticks < 2*ticks
}

// find returns the stream that RTCP is about: of those with the SSRC, the latest from that host, or else the latest.
// Once a stream's own host has sent RTCP, any other's is a collision or a loop (RFC 3550, 8.2).
func (r *Receiver) find(ses *session, from netip.AddrPort, ssrc uint32) (found *stream) {
	for _, s := range r.streams {
		if s.session != ses || s.ssrc != ssrc {
			continue
		}
		if s.comesFrom(from.Addr()) || !s.hostReports && (found == nil || !found.comesFrom(from.Addr())) {
			found = s
		}
	}
	return found
}

// admit starts the stream of a packet, or counts why it does not and returns nil.
func (r *Receiver) admit(ses *session, from netip.AddrPort, arrival time.Time, p *rtp.Packet) *stream {
	key := candidate{ses, from, p.SSRC}
	first, known := r.lobby.waiting[key]
	if known = known && p.SequenceNumber-first.SequenceNumber-1 < 16; !known && len(r.streams) >= trusting {
		if r.lobby.bytes += p.MarshalSize(); r.lobby.waiting == nil || len(r.lobby.waiting) == maxWaiting || r.lobby.bytes > maxWaitingBytes {
			r.lobby = lobby{map[candidate]firstPacket{}, p.MarshalSize()}
		}
		r.lobby.waiting[key] = firstPacket{p, arrival}
		r.skipped.Lone++
		return nil
	}
	if len(r.streams) == maxStreams && !r.makeRoom() {
		if r.skipped.OverLimit++; r.skipped.OverLimit == 1 {
			r.cfg.Warn("more than 64 streams are sending, and the rest are left out")
		}
		return nil
	}
	if !known {
		return r.open(ses, from, p)
	}
	delete(r.lobby.waiting, key)
	r.skipped.Lone--
	s := r.open(ses, from, first.Packet)
	s.receive(first.arrival, first.Packet, firstTime)
	return s
}

// makeRoom ends the stream that has been silent longest, unless all are sending.
func (r *Receiver) makeRoom() bool {
	s := slices.MinFunc(r.streams, func(a, b *stream) int { return a.lastPacket.Compare(b.lastPacket) })
	if s.sending(r.now) {
		return false
	}
	r.end(func(o *stream) bool { return o == s })
	return true
}

func (r *Receiver) open(ses *session, from netip.AddrPort, p *rtp.Packet) *stream {
	cfg, large := r.cfg.Playout, 0
	for _, o := range r.streams {
		if o.roomy {
			large++
		}
	}
	if large == roomy {
		cfg.MaxPackets, cfg.MaxBytes = smallPackets, smallBytes
	}
	s := newStream(cfg, ses, from, p)
	s.epoch, s.roomy, r.streams = r.start, large < roomy, append(r.streams, s)
	intro := ses.early[p.SSRC]
	if intro != nil {
		s.cname, s.lastReport, s.requests.to = intro.cname, intro.report, intro.from
		r.takeOffer(s, intro.offer)
		delete(ses.early, p.SSRC)
	}
	s.setHorizon()
	r.lookForParity(s)
	r.place(s)
	if s.requests.offered && r.asks(s) && s.format.Kind == media.Video {
		ses.gate.Prime()
		s.awaitStart(r.now, intro.offer.First, p.SequenceNumber)
	}
	return s
}
