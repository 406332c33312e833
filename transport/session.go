package transport

import (
	"cmp"
	crand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pion/rtcp"
)

// SessionConfig describes one participant. The zero value is a receiver.
type SessionConfig struct {
	// CNAME names the participant, in at most 255 bytes; the rest is cut off.
	// A sender gives the same one to all streams that belong together. The
	// default is random, so that it tells nothing about the host (RFC 7022).
	CNAME string
	// Clock makes the participant a sender.
	Clock *MediaClock
	// Bandwidth is the session's nominal rate in bits a second, of which all
	// members' RTCP takes 5%. The default is 64,000.
	Bandwidth int
	// MinInterval is the least mean time between reports. The default is 5 s.
	MinInterval time.Duration
	// Rand draws the SSRC and the report times. The default is seeded at random.
	Rand *rand.Rand
}

// Session is one participant's RTCP in one RTP session, which is one pair of
// ports. Tell it what was sent and received, call [Session.Poll] when it asks,
// and send what that returns. It is not safe for concurrent use.
type Session struct {
	cfg     SessionConfig
	ssrc    uint32
	retired []uint32 // SSRCs given up in a collision, and owed a BYE
	members members
	budget  budget

	last, next time.Time // of our reports
	planned    int       // the number of members that next was planned for
	reported   bool      // under the current SSRC

	packets, octets uint32
	sentRTP         bool
}

// NewSession joins a session at now. A sender's first report is due at once, so
// that receivers can synchronise from the first packet (RFC 6051).
func NewSession(now time.Time, cfg SessionConfig) *Session {
	const maxText, typicalSize = 255, 100
	cfg.CNAME = cmp.Or(cfg.CNAME[:min(len(cfg.CNAME), maxText)], crand.Text())
	cfg.Bandwidth = cmp.Or(max(cfg.Bandwidth, 0), 64000)
	cfg.MinInterval = cmp.Or(max(cfg.MinInterval, 0), standardInterval)
	if cfg.Rand == nil {
		cfg.Rand = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	s := &Session{
		cfg:     cfg,
		ssrc:    cfg.Rand.Uint32(),
		members: members{},
		budget:  budget{bytesPerSecond: controlShare * float64(cfg.Bandwidth) / 8, averageSize: typicalSize},
		last:    now,
		next:    now,
	}
	if !s.sends() {
		s.plan()
	}
	return s
}

// SSRC returns our identifier. It changes when another participant turns out to
// have the same one, so a sender asks for each packet.
func (s *Session) SSRC() uint32 { return s.ssrc }

// Members returns how many take part in the session, ourselves included.
func (s *Session) Members() int { return len(s.members) + 1 }

// SentRTP counts a packet that we sent, with a payload of the given size.
func (s *Session) SentRTP(payloadSize int) {
	s.packets++
	s.octets += uint32(payloadSize)
	s.sentRTP = true
}

// ReceiveRTP notes that a packet came from ssrc. Our reports on that stream are
// read from meter, which the caller feeds. It returns false for a packet of our
// own that has looped back.
func (s *Session) ReceiveRTP(now time.Time, ssrc uint32, meter *Meter) bool {
	if ssrc == s.ssrc {
		if s.sentRTP {
			return false // if it is another sender's, its RTCP will show that
		}
		s.changeSSRC(now)
	}
	m := s.members.hear(now, ssrc)
	m.meter, m.heardRTP, m.unreported = meter, now, true
	return true
}

// ReceiveRTCP takes a datagram and returns what it says, which is nothing if it
// is our own. A malformed datagram is an error, and changes nothing.
func (s *Session) ReceiveRTCP(now time.Time, datagram []byte) (Control, error) {
	c, err := parseCompound(datagram)
	if err != nil {
		return Control{}, fmt.Errorf("malformed RTCP: %w", err)
	}
	// All that we send has our name in it, which tells a loop from a collision.
	if slices.Contains(c.Names, Name{s.ssrc, s.cfg.CNAME}) {
		return Control{}, nil
	}
	s.budget.count(len(datagram))
	for _, report := range c.reports {
		if report.SSRC == s.ssrc {
			s.changeSSRC(now)
		}
		m := s.members.hear(now, report.SSRC)
		for _, block := range report.Reports {
			if block.SSRC == s.ssrc && s.sends() {
				m.reception = s.reception(now, block)
			}
		}
	}
	for _, sr := range c.SenderReports {
		m := s.members.hear(now, sr.SSRC)
		m.lastSR, m.lastSRAt = shortTime(sr.NTPTime), now
	}
	for _, name := range c.Names {
		if m := s.members[name.SSRC]; m != nil {
			m.cname = name.CNAME
		}
	}
	for _, ssrc := range c.Byes {
		delete(s.members, ssrc)
	}
	s.hasten(now)
	return c.Control, nil
}

func (s *Session) reception(now time.Time, block rtcp.ReceptionReport) *Reception {
	r := &Reception{
		At:           now,
		FractionLost: float64(block.FractionLost) / 256,
		Lost:         int(int32(block.TotalLost<<8) >> 8), // a signed 24-bit number
		Jitter:       time.Duration(block.Jitter) * time.Second / time.Duration(max(s.cfg.Clock.Rate, 1)),
	}
	if block.LastSenderReport != 0 {
		// Rounding can make a very short trip come out as nothing, or less.
		r.RoundTrip = fromShort(max(int32(shortTime(s.cfg.Clock.NTP(now))-block.LastSenderReport-block.Delay), 1))
	}
	return r
}

// Receptions returns the last report on our stream from each receiver that is
// still in the session, in order of SSRC.
func (s *Session) Receptions() []Reception {
	var all []Reception
	for _, m := range s.members {
		if m.reception != nil {
			r := *m.reception
			r.SSRC, r.CNAME = m.ssrc, m.cname
			all = append(all, r)
		}
	}
	slices.SortFunc(all, func(a, b Reception) int { return cmp.Compare(a.SSRC, b.SSRC) })
	return all
}

// Poll returns a datagram to send, if one is due, and when to call it again.
// Receiving can bring that time forward.
func (s *Session) Poll(now time.Time) (datagram []byte, next time.Time) {
	if now.Before(s.next) {
		return nil, s.next
	}
	// Others may report at the standard interval, however short ours is.
	s.members.expire(now, max(s.budget.interval(s.census(), false), s.cfg.MinInterval, standardInterval))
	s.hasten(now)
	// The group may have grown since the report was planned (RFC 3550 6.3.6).
	if urgent := len(s.retired) > 0 || s.sends() && !s.reported; !urgent {
		if s.plan(); now.Before(s.next) {
			return nil, s.next
		}
	}
	datagram = s.report(now)
	s.budget.count(len(datagram))
	s.last, s.reported = now, true
	s.plan()
	return datagram, s.next
}

// Hold starts the wait for the next report afresh. Call it in place of
// [Session.Poll] while keeping quiet, or else all who do so will report
// together when they stop.
func (s *Session) Hold(now time.Time) {
	s.last = now
	s.plan()
}

// Bye returns the datagram to send on leaving. It returns nil if we have sent
// nothing, and for a receiver among more than 50, since an audience that leaves
// together would flood the group (RFC 3550 6.3.7).
func (s *Session) Bye(now time.Time) []byte {
	const crowd = 50
	if !s.reported && !s.sentRTP || !s.sends() && s.census().members > crowd {
		return nil
	}
	s.retired = append(s.retired, s.ssrc)
	return s.report(now)
}

// NACK returns a datagram that asks the sender of ssrc for lost packets: the minimal compound packet of
// RFC 4585, 3.1. It takes up to 253 pairs, and leaves out the rest. When to send it is for the caller to decide.
func (s *Session) NACK(ssrc uint32, lost []rtcp.NackPair) []byte {
	const maxPairs = 253
	return compose(&rtcp.ReceiverReport{SSRC: s.ssrc}, rtcp.NewCNAMESourceDescription(s.ssrc, s.cfg.CNAME),
		&rtcp.TransportLayerNack{SenderSSRC: s.ssrc, MediaSSRC: ssrc, Nacks: lost[:min(len(lost), maxPairs)]})
}

func (s *Session) report(now time.Time) []byte {
	blocks := s.members.blocks(now)
	var report rtcp.Packet = &rtcp.ReceiverReport{SSRC: s.ssrc, Reports: blocks}
	if s.sends() {
		report = &rtcp.SenderReport{
			SSRC: s.ssrc, NTPTime: s.cfg.Clock.NTP(now), RTPTime: s.cfg.Clock.At(now),
			PacketCount: s.packets, OctetCount: s.octets, Reports: blocks,
		}
	}
	packets := []rtcp.Packet{report, rtcp.NewCNAMESourceDescription(s.ssrc, s.cfg.CNAME)}
	if len(s.retired) > 0 {
		packets, s.retired = append(packets, &rtcp.Goodbye{Sources: s.retired}), nil
	}
	return compose(packets...)
}

func compose(packets ...rtcp.Packet) []byte {
	datagram, err := rtcp.Marshal(packets)
	if err != nil {
		panic("transport: a report exceeds the limits that it was built to: " + err.Error())
	}
	return datagram
}

// changeSSRC gives way in a collision (RFC 3550 8.2).
func (s *Session) changeSSRC(now time.Time) {
	if s.reported || s.sentRTP {
		s.retired, s.next = []uint32{s.ssrc}, now
	}
	for old := s.ssrc; s.ssrc == old || s.members[s.ssrc] != nil; {
		s.ssrc = s.cfg.Rand.Uint32()
	}
	s.packets, s.octets, s.sentRTP, s.reported = 0, 0, false, false
}

// plan draws the time of the next report.
func (s *Session) plan() {
	c, least := s.census(), s.cfg.MinInterval
	if !s.reported {
		least /= 2
	}
	s.next = s.last.Add(randomise(max(s.budget.interval(c, s.sends()), least), s.cfg.Rand))
	s.planned = c.members
}

// hasten shortens the wait in proportion when members have left or timed out (RFC 3550 6.3.4).
func (s *Session) hasten(now time.Time) {
	left := s.Members()
	if left >= s.planned {
		return
	}
	shrink := func(t time.Time) time.Time {
		return now.Add(t.Sub(now) / time.Duration(s.planned) * time.Duration(left))
	}
	s.last, s.next, s.planned = shrink(s.last), shrink(s.next), left
}

func (s *Session) census() census {
	c := census{members: s.Members()}
	if s.sends() {
		c.senders++
	}
	for _, m := range s.members {
		if m.meter != nil {
			c.senders++
		}
	}
	return c
}

func (s *Session) sends() bool { return s.cfg.Clock != nil }
