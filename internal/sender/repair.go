package sender

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/offer"
	"github.com/avsync/avsync/internal/session/rtx"
	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/transport"
)

const (
	// retransmissionType is a dynamic payload type that no format of ours is given.
	retransmissionType = 98

	// A crowd gets parity for crowdSpell at a time: when its requests show it to be one, and
	// whenever at least [rtx.CrowdSize] receivers report losses that add up to crowdLoss.
	crowdSpell = 10 * time.Second
	crowdLoss  = 0.2
)

// crowdMatrix adds a third to the stream, and leaves about one loss in a thousand to be asked for, of losses of 2%.
var crowdMatrix = fec.Matrix{Columns: 6, Rows: 6}

// protection says what repairs one stream gets. The zero value is none.
type protection struct {
	answers bool
	// offset is how many ports from the stream its retransmissions go: 0 but for a group.
	offset int
	// sameSSRC gives them the stream's SSRC, as a session of their own calls for (RFC 4588, 4).
	// Under SRTP that would use one key stream twice.
	sameSSRC bool

	matrix    fec.Matrix
	fecOffset uint8 // 0 without FEC
}

func (c Config) protection(kind media.Kind, to netip.AddrPort) protection {
	p := protection{answers: !c.NoRetransmission, matrix: c.FEC}
	if _, encrypted := c.Network.(srtp.Network); to.Addr().IsMulticast() {
		p.offset, p.sameSSRC = offer.GroupOffset(to.Port()), !encrypted
	}
	if c.FEC != (fec.Matrix{}) {
		if p.fecOffset = fec.ColumnOffset; kind == media.Audio {
			p.fecOffset = offer.AudioFECOffset
		}
	}
	return p
}

// FECPorts is how far above [Config.To] the highest port of FEC is.
const FECPorts = offer.AudioFECOffset + fec.RowOffset - fec.ColumnOffset

// Repairs count what was done to repair one stream.
type Repairs struct {
	rtx.Stats
	// Parity counts FEC packets.
	Parity int64
}

func (r Repairs) plus(o Repairs) Repairs {
	return Repairs{Parity: r.Parity + o.Parity, Stats: rtx.Stats{
		Asked: r.Asked + o.Asked, Resent: r.Resent + o.Resent, Merged: r.Merged + o.Merged, Expired: r.Expired + o.Expired, OverBudget: r.OverBudget + o.OverBudget,
	}}
}

// repairer answers the requests for one stream's packets, and makes its FEC. It does no I/O.
type repairer struct {
	protection
	track   int
	session *transport.Session

	history rtx.History
	stream  rtx.Stream
	ssrc    uint32
	first   uint16 // the stream's first sequence number
	started bool

	// greeting is the first report, until it has been sent a second time. A receiver
	// that lost it could not ask for the first key frame's packets until too late.
	greeting datagram
	reported bool

	encoder    *fec.Encoder // for the FEC that was asked for, or else for a crowd's
	crowdUntil time.Time
	parity     int64
}

func newRepairer(p protection, track int, session *transport.Session, r *rand.Rand) *repairer {
	if p.fecOffset == 0 {
		p.matrix = crowdMatrix
	}
	return &repairer{
		protection: p, track: track, session: session, encoder: fec.NewEncoder(p.matrix, r),
		stream: rtx.Stream{PayloadType: retransmissionType, Sequence: uint16(r.Uint32())}, ssrc: r.Uint32(),
	}
}

func (r *repairer) repairs() Repairs { return Repairs{r.history.Stats, r.parity} }

func (r *repairer) repairSSRC() uint32 {
	if r.sameSSRC {
		return r.session.SSRC()
	}
	return r.ssrc
}

// begin gives the stream's first sequence number. Later calls do nothing.
func (r *repairer) begin(sequence uint16) {
	if !r.started {
		r.first, r.started = sequence, true
	}
}

// report returns a sender report to send, with our offer of repairs.
func (r *repairer) report(now time.Time, data []byte) datagram {
	if r.answers && r.offset != 0 && r.manyReportLoss() {
		r.crowdUntil = now.Add(crowdSpell)
	}
	o := offer.Offer{FECOffset: r.fecOffset, First: r.first, Audience: uint16(min(r.session.Members()-1, math.MaxUint16))}
	if r.answers {
		o.RepairSSRC, o.PayloadType = r.repairSSRC(), retransmissionType
	}
	if r.answers || r.fecOffset != 0 {
		data = o.Append(data, r.session.SSRC())
	}
	d := datagram{track: r.track, control: true, data: data}
	if r.answers && !r.reported {
		r.greeting, r.reported = d, true
	}
	return d
}

// send appends an RTP packet to due, with any parity that follows it.
func (r *repairer) send(due []datagram, now time.Time, packet []byte) []datagram {
	if r.greeting.data != nil {
		due, r.greeting = append(due, r.greeting), datagram{}
	}
	due = append(due, datagram{track: r.track, data: packet})
	if r.answers {
		r.history.Add(now, packet)
	}
	columns, rows := int(r.fecOffset), int(r.fecOffset)+fec.RowOffset-fec.ColumnOffset
	if r.fecOffset == 0 {
		if !now.Before(r.crowdUntil) {
			return due
		}
		columns, rows = r.offset, r.offset
	}
	column, row := r.encoder.Add(packet)
	for _, d := range [...]datagram{{track: r.track, offset: columns, data: column}, {track: r.track, offset: rows, data: row}} {
		if d.data != nil {
			due = append(due, d)
			r.parity++
		}
	}
	return due
}

// manyReportLoss tells a crowd by its reports. Requests cannot once parity has silenced them, or where a thin stream leaves them no bandwidth.
func (r *repairer) manyReportLoss() bool {
	losers, loss := 0, 0.0
	for _, reception := range r.session.Receptions() {
		if reception.FractionLost > 0 {
			losers, loss = losers+1, loss+reception.FractionLost
		}
	}
	return losers >= rtx.CrowdSize && loss >= crowdLoss
}

// answer returns the retransmissions that some requests call for.
func (r *repairer) answer(now time.Time, requests []*rtcp.TransportLayerNack) (due []datagram) {
	for _, request := range requests {
		if !r.answers || request.MediaSSRC != r.session.SSRC() {
			continue
		}
		for _, pair := range request.Nacks {
			for sequence := range pair.Range {
				if packet := r.history.Answer(now, request.SenderSSRC, sequence); packet != nil {
					due = append(due, datagram{track: r.track, offset: r.offset, data: r.stream.Wrap(packet, r.repairSSRC())})
				}
			}
		}
		if r.offset != 0 && r.history.Crowded() {
			r.crowdUntil = now.Add(crowdSpell)
		}
	}
	return due
}
