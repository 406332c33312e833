package receiver

import (
	"net/netip"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/nack"
	"github.com/avsync/avsync/internal/session/offer"
	"github.com/avsync/avsync/transport"
)

// This file asks senders for lost packets (RFC 4585).

// A lost packet is asked for during these times, or for as long as the buffer holds frames if that is longer.
// Sound is better concealed than waited for, where a lost picture breaks those after it.
const soundHorizon, pictureHorizon = 200 * time.Millisecond, time.Second

// requests is the state of a stream's requests.
type requests struct {
	nack.Tracker
	offered bool           // the sender has said in RTCP that it answers
	to      netip.AddrPort // where its reports come from
	opened  bool           // there is a hole that the receiver's deadline does not allow for yet
	packets int            // asked for, with repeats
	last    time.Time      // when any last was
}

// asks reports whether the stream's sender is known to answer. No other is asked.
func (r *Receiver) asks(s *stream) bool {
	return !r.cfg.NoRequests && (s.requests.offered || s.session.NACK)
}

func (s *stream) setHorizon() {
	horizon := pictureHorizon
	if s.format.Kind == media.Audio {
		horizon = soundHorizon
	}
	s.requests.Horizon = max(horizon, s.buffer.Stats().Delay)
}

// track notes a packet's number, and returns how the packet came. A sender with no
// payload type for retransmissions, as pion is by default, answers with the packet as it was.
func (s *stream) track(arrival time.Time, sequence uint16, by means) means {
	if by == firstTime && s.session.NACK && s.repairs.rtxType == 0 && s.requests.Asked(sequence) {
		by = byRTX
	}
	if s.requests.Arrive(arrival, sequence, by == byRTX) {
		s.requests.opened = true
	}
	return by
}

// awaitStart makes a hole of any packets between the one that a stream began with and the first to come. They are of its first key frame.
func (s *stream) awaitStart(now time.Time, began, came uint16) {
	const maxMissed = 16 // a receiver that missed more joined late
	if missed := came - began; missed > 0 && missed <= maxMissed {
		s.requests.Arrive(now, began-1, false)
		s.buffer.SetFirst(began)
	}
}

// takeOffer acts on what a stream's sender says of its repairs.
func (r *Receiver) takeOffer(s *stream, o offer.Offer) {
	ses := s.session
	ses.audience = int(o.Audience)
	if s.requests.offered = o.PayloadType != 0; s.requests.offered {
		s.repairs.rtxSSRC, s.repairs.rtxType, s.requests.opened = o.RepairSSRC, o.PayloadType, true
		if ses.Addr.Addr().IsMulticast() {
			r.listen(ses, offer.GroupOffset(ses.Addr.Port()))
		}
	}
	// Anyone can send an offer, so it chooses between our sender's two places and cannot name another program's port.
	if o.FECOffset == fec.ColumnOffset || o.FECOffset == offer.AudioFECOffset {
		s.expectParity()
		r.listen(ses, int(o.FECOffset), int(o.FECOffset)+fec.RowOffset-fec.ColumnOffset)
	}
}

// hearRepairs takes what an RTCP datagram says of repairs: a sender's offer, or another receiver's requests.
func (r *Receiver) hearRepairs(ses *session, d transport.Datagram, control transport.Control) {
	for _, app := range control.Applications {
		o, ok := offer.Parse(app)
		if s := r.find(ses, d.From, app.SSRC); ok && s != nil {
			r.takeOffer(s, o)
		} else if intro := ses.early[app.SSRC]; ok && intro != nil {
			intro.offer = o
		}
	}
	ses.gate.SetAudience(ses.rtcp.Members()-1, ses.audience)
	// The rooms' messages keep a budget of their own, which is a share of all the sender's streams.
	if len(control.SenderReports)+len(control.Applications) == 0 && len(control.Names)+len(control.NACKs) > 0 {
		ses.gate.Feedback(len(d.Data))
	}
	if len(control.NACKs) == 0 {
		return
	}
	for _, s := range r.streams {
		if s.session == ses && r.asks(s) {
			for _, sequence := range requestedOf(s.ssrc, control) {
				s.requests.Overhear(d.Arrival, sequence)
			}
		}
	}
}

// requestedOf returns the packets of a stream that a datagram asks for, up to as many as we would ask for at once.
// A datagram can name a quarter of a million, and each costs a search. At worst we ask for the rest ourselves.
func requestedOf(ssrc uint32, control transport.Control) (sequences []uint16) {
	for _, request := range control.NACKs {
		if request.MediaSSRC != ssrc {
			continue
		}
		for _, pair := range request.Nacks {
			if sequences = append(sequences, pair.PacketList()...); len(sequences) >= nack.MaxRequest {
				return sequences[:nack.MaxRequest]
			}
		}
	}
	return sequences
}

// Request passes send the requests for lost packets that are due. Call it after receiving, and at the time
// that it returns, unless that is zero. It costs a comparison while nothing is missing.
func (r *Receiver) Request(now time.Time, send Send) time.Time {
	if r.requestAt.IsZero() || now.Before(r.requestAt) {
		return r.requestAt
	}
	r.requestAt = time.Time{}
	for _, s := range r.streams {
		ses, to := s.session, s.requests.to
		if ses.RTCP.Addr().IsMulticast() {
			to = ses.replyTo
		}
		if !r.asks(s) || !to.IsValid() {
			continue
		}
		missing, next := s.requests.Poll(now, ses.gate)
		if !next.IsZero() && (r.requestAt.IsZero() || next.Before(r.requestAt)) {
			r.requestAt = next
		}
		if len(missing) > 0 {
			s.requests.packets, s.requests.last = s.requests.packets+len(missing), now
			ses.send(send, ses.rtcp.NACK(s.ssrc, rtcp.NackPairsFromSequenceNumbers(missing)), to)
		}
	}
	return r.requestAt
}
