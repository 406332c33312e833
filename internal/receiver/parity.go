package receiver

import (
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/transport"
)

// This file finds a stream's FEC (SMPTE 2022-1), and recovers packets from it.

// parityFlow is what FEC packets that protect the same stream have in common.
type parityFlow struct {
	session *session
	from    netip.AddrPort
	ssrc    uint32
}

// takeParity reports whether a datagram that belongs to no stream is FEC, and gives it to the streams that it may protect.
func (r *Receiver) takeParity(ses *session, d transport.Datagram) bool {
	parity, ok := fec.Parse(d.Data)
	if !ok {
		return false
	}
	taken := false
	for _, s := range r.streams {
		if !parity.Near(s.latest.SequenceNumber) {
			continue
		}
		if taken = true; ses.Addr.Port() == s.session.Addr.Port()+fec.ColumnOffset {
			r.listen(s.session, fec.RowOffset)
		}
		s.expectParity()
		r.recover(s, d.Arrival, s.repairs.decoder.AddParity(parityFlow{ses, d.From, parity.SSRC}, parity))
	}
	if !taken {
		r.skipped.SpareRepairs++
	}
	return true
}

func (s *stream) expectParity() {
	if s.repairs.decoder == nil {
		s.repairs.decoder = &fec.Decoder[parityFlow]{}
	}
}

// lookForParity gets a new stream ready for FEC, if that is likely. MPEG-TS often has some that nothing
// announces. A group's ports can be shared, where one of this host's may be meant for another program.
func (r *Receiver) lookForParity(s *stream) {
	transportStream := s.format.Codec == media.MP2T && s.session.bare == nil
	if transportStream || r.cfg.FEC || r.parityDescribed {
		s.expectParity()
	}
	if r.cfg.FEC || transportStream && s.session.Addr.Addr().IsMulticast() {
		r.listen(s.session, fec.ColumnOffset, fec.RowOffset)
	}
}

// keepForParity gives a datagram of the stream to its FEC decoder, if it has one.
func (r *Receiver) keepForParity(s *stream, arrival time.Time, datagram []byte) {
	if s.repairs.decoder != nil {
		r.recover(s, arrival, s.repairs.decoder.Add(datagram))
	}
}

func (r *Receiver) recover(s *stream, arrival time.Time, datagrams [][]byte) {
	for _, datagram := range datagrams {
		if p := (&rtp.Packet{}); p.Unmarshal(datagram) == nil && s.meter.Missing(p.SequenceNumber) {
			r.restore(s, arrival, p, byFEC)
		}
	}
}
