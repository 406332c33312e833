package receiver

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/red"
	"github.com/avsync/avsync/internal/session/rtx"
	"github.com/avsync/avsync/transport"
)

// This file takes the packets that repair a stream, and counts them. Retransmissions and RED are here, and FEC is in parity.go.

// means is how a packet came.
type means int

const (
	firstTime means = iota
	byRelay
	byRTX
	byRED
	byFEC
)

// repairs is what a stream needs to be repaired, and what came of that.
type repairs struct {
	// wireType is the payload type that the stream comes in, which is not its format's under RED.
	wireType uint8
	// rtxSSRC and rtxType are those of its retransmissions, once rtxType is not 0.
	rtxSSRC uint32
	rtxType uint8

	decoder   *fec.Decoder[parityFlow] // nil until there is reason to expect FEC
	numbering *red.Numbering           // nil until RED has come

	by      [byFEC + 1]int
	tooLate int
}

// lacks reports whether a packet has not come. The meter knows of no hole before its first packet, and
// neither knows of one at the end, which a sender may repair unasked.
func (s *stream) lacks(sequence uint16) bool {
	const maxTail = 64
	return s.meter.Missing(sequence) || s.requests.Missing(sequence) || sequence-s.latest.SequenceNumber-1 < maxTail
}

// pushRepaired is [stream.receive]'s last step for a packet that was lost on the way. When it came says nothing of the network's jitter.
func (s *stream) pushRepaired(arrival time.Time, p *rtp.Packet, by means) {
	fresh, before := s.meter.AddRepaired(&p.Header), s.buffer.Stats()
	stale := by == byFEC && s.staleSound(p)
	if !stale {
		s.member.Push(arrival, p)
	}
	if !fresh {
		return
	}
	// Late sound is dropped only when its turn comes, where a late picture is still shown.
	after := s.buffer.Stats()
	if s.repairs.by[by]++; stale || after.Dropped.Late > before.Dropped.Late || s.format.Kind == media.Audio && after.LateFrames > before.LateFrames {
		s.repairs.tooLate++
	}
}

// staleSound reports whether a packet is sound from further back than is worth waiting for.
// A column of FEC can recover one after a second or more, and the buffer would grow to cover that.
func (s *stream) staleSound(p *rtp.Packet) bool {
	ticks := time.Duration(int32(s.latest.Timestamp - p.Timestamp))
	return s.format.Kind == media.Audio && s.format.ClockRate > 0 && ticks*time.Second/time.Duration(s.format.ClockRate) > s.requests.Horizon
}

// ReceiveRepair is [Receiver.Receive] for an address that [Config.Listen] was given. Only repairs are taken from it.
func (r *Receiver) ReceiveRepair(index int, d transport.Datagram) error {
	if err := r.Advance(d.Arrival); err != nil {
		return err
	}
	ses := r.sessions[index]
	if ses.Encrypted && !r.decrypt(ses, &d) {
		return nil
	}
	if p := (&rtp.Packet{}); !r.takeParity(ses, d) && (p.Unmarshal(d.Data) != nil || !r.takeRetransmission(ses, d, p)) {
		r.skipped.SpareRepairs++
	}
	return nil
}

// restore gives a stream a packet that it lacks, and that has been recovered.
func (r *Receiver) restore(s *stream, arrival time.Time, p *rtp.Packet, by means) {
	if copies, ok := r.openRED(s.session, p); ok {
		s.receive(arrival, p, by)
		r.takeCopies(s, arrival, p, copies)
	}
}

// takeRetransmission reports whether a packet that belongs to no stream is a retransmission (RFC 4588), and uses it if so.
func (r *Receiver) takeRetransmission(ses *session, d transport.Datagram, p *rtp.Packet) bool {
	format := ses.lookUp(p.PayloadType)
	declared := format.Codec == media.RTX
	original, whole := rtx.Unwrap(p)
	s := r.retransmitter(ses, d.From, p, &original, declared)
	if s == nil && !declared {
		return false
	}
	if s == nil || !whole || !s.lacks(original.SequenceNumber) {
		r.skipped.SpareRepairs++
		return true
	}
	original.SSRC, original.PayloadType = s.ssrc, cmp.Or(format.Associated, s.repairs.wireType)
	var datagram []byte
	if s.repairs.decoder != nil {
		datagram, _ = original.Marshal() // its header has just been parsed
	}
	r.restore(s, d.Arrival, &original, byRTX)
	r.keepForParity(s, d.Arrival, datagram)
	return true
}

// retransmitter returns the stream that p repeats a packet of, if any. Unless the sender's offer has named its
// retransmissions, they have the stream's SSRC in another session, or are known by the first to fill a hole (RFC 4588, 5.3).
func (r *Receiver) retransmitter(ses *session, from netip.AddrPort, p, original *rtp.Packet, declared bool) (found *stream) {
	const firstDynamic = 96
	if !declared && p.PayloadType < firstDynamic {
		return nil
	}
	for _, s := range r.streams {
		if s.repairs.rtxType == p.PayloadType && s.repairs.rtxSSRC == p.SSRC && (declared || s.session.Addr.Addr() == ses.Addr.Addr()) {
			return s
		}
		plausible := declared || p.PayloadType != s.repairs.wireType && s.comesFrom(from.Addr())
		fills := s.meter.Missing(original.SequenceNumber) || declared && s.lacks(original.SequenceNumber)
		if plausible && original.Version != 0 && adjacent(&s.latest, &original.Header) &&
			(s.session == ses && fills || s.session != ses && s.ssrc == p.SSRC) {
			found = s
		}
	}
	if found != nil {
		found.repairs.rtxSSRC, found.repairs.rtxType = p.SSRC, p.PayloadType
	}
	return found
}

// openRED leaves only its primary block in a packet of RED, and returns the others, which are good until
// the next call. It leaves any other packet as it is. A malformed one is counted, and it reports false.
func (r *Receiver) openRED(ses *session, p *rtp.Packet) (copies []red.Block, ok bool) {
	if !ses.redundant[p.PayloadType] || len(p.Payload) == 0 {
		return nil, true
	}
	primary, copies, err := red.Parse(p.Payload, r.copies[:0])
	if err != nil {
		r.skipped.Malformed++
		return nil, false
	}
	r.copies, p.PayloadType, p.Payload = copies, primary.PayloadType, primary.Payload
	if ses.lookUp(p.PayloadType).Codec == media.ULPFEC { // it is not used, but takes a sequence number, as padding does
		p.Payload = nil
	}
	return copies, true
}

// takeCopies fills holes with the redundant blocks that p came with.
func (r *Receiver) takeCopies(s *stream, arrival time.Time, p *rtp.Packet, copies []red.Block) {
	if s.repairs.numbering == nil {
		if len(copies) == 0 {
			return
		}
		s.repairs.numbering = &red.Numbering{}
	}
	s.repairs.numbering.Add(p.SequenceNumber, p.Timestamp)
	for _, block := range copies {
		timestamp := p.Timestamp - block.Age
		// A copy in a cheaper codec would make the decoder start afresh, which is worse than concealment.
		if block.PayloadType != p.PayloadType || len(block.Payload) == 0 {
			continue
		}
		if sequence, ok := s.repairs.numbering.Place(p.SequenceNumber, timestamp); ok && s.meter.Missing(sequence) {
			s.repairs.numbering.Add(sequence, timestamp)
			s.receive(arrival, &rtp.Packet{Payload: block.Payload, Header: rtp.Header{
				Version: 2, PayloadType: block.PayloadType, SequenceNumber: sequence, Timestamp: timestamp, SSRC: s.ssrc,
			}}, byRED)
		}
	}
}

// maxRepairPorts bounds those of a session, as the network's word opens them.
const maxRepairPorts = 6

// listen asks, once, for what is sent to the ports at some offsets from a session's.
func (r *Receiver) listen(ses *session, offsets ...int) {
	for _, offset := range offsets {
		port := int(ses.Addr.Port()) + offset
		addr := netip.AddrPortFrom(ses.Addr.Addr(), uint16(port))
		if r.cfg.Listen != nil && ses.track == nil && port == int(addr.Port()) && !r.listening[addr] && ses.repairPorts < maxRepairPorts {
			r.listening[addr] = true
			ses.repairPorts++
			r.cfg.Listen(ses.index, addr)
		}
	}
}
