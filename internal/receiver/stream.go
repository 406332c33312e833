package receiver

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/encoding/dtmf"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/receiver/diagnosis"
	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

// stream is one SSRC in one session.
type stream struct {
	session    *session
	ssrc       uint32
	from       netip.AddrPort
	cname      string
	lastReport *rtcp.SenderReport
	roomy      bool // its buffer is of the full size
	latest     rtp.Header
	latestHost netip.Addr
	// hostReports is set once RTCP has come from where the packets do.
	hostReports bool
	inspection  inspection
	encrypted   bool // and we have no key
	detector    srtp.Detector
	// clockReports are those made from its media clock, the last at clockedAt.
	clockReports int
	clockedAt    time.Time

	format  media.Format  // its Codec is empty while unknown
	sniffed media.Format  // if it was recognised and not named
	recent  []*rtp.Packet // while it is
	warned  bool

	verdict  playout.Verdict // at the last audit
	breach   string          // the last reason that the user was given, while the contract is broken
	reviewAt time.Time

	epoch      time.Time // the receiver's start
	trace      diagnosis.Trace
	toldOfPace bool
	unplayable error // why nothing could be decoded after the first playable packets
	playable   int
	lateStills int // JPEG frames, which are left out when late

	started, lastPacket, heard time.Time
	left                       bool // it said BYE, at leftAt
	leftAt                     time.Time

	repairs  repairs
	requests requests

	meter     transport.Meter
	buffer    *playout.Buffer
	programme *programme
	member    *intermedia.Member
	mode      intermedia.Mode
	avOffset  time.Duration
	variation transport.Variation // from capture to playout
	arrivals  [][3]float64        // for its Scope
	transits  [][3]float64

	played moment // the latest
	chain  chain
	keypad dtmf.Keypad

	sound       *sound
	picture     *picture
	coded       *coded
	unusable    bool // it cannot be heard or recorded, and the user has been told
	undecodable int
	keyless     int // frames that the recording left out, as it had no key frame for them
	bookings    []*booking
}

// lookUp returns what a payload type stands for in a session.
func (s *session) lookUp(payloadType uint8) media.Format {
	if i := slices.IndexFunc(s.Formats, func(f media.Format) bool { return f.PayloadType == payloadType }); i >= 0 {
		return s.Formats[i]
	}
	if f, ok := payload.Static(payloadType); ok {
		return f
	}
	return media.Format{Kind: s.Kind, PayloadType: payloadType}
}

// newStream returns the stream whose first packet is p. The configuration has been validated.
func newStream(cfg playout.Config, ses *session, from netip.AddrPort, p *rtp.Packet) *stream {
	s := &stream{session: ses, ssrc: p.SSRC, from: from, format: ses.lookUp(p.PayloadType), verdict: playout.Met}
	cfg.ClockRate = s.format.ClockRate
	// The buffer knows the static types, some of which are video without frames.
	if _, static := payload.Static(p.PayloadType); !static {
		cfg.Kind = map[media.Kind]playout.Kind{media.Audio: playout.Audio, media.Video: playout.Video}[s.format.Kind]
	}
	if s.format.Codec == media.MP2T { // each packet stands alone, under any payload type
		cfg.Kind = playout.Audio
	}
	if s.format.Codec != "" && !ses.keyless() && !ses.cut {
		cfg.FrameStart, cfg.KeyFrame = s.following(payload.FrameStart), s.following(payload.KeyFrame)
	}
	cfg.ClockRates = map[uint8]int{}
	for _, f := range ses.Formats {
		if carriesMedia(f) {
			cfg.ClockRates[f.PayloadType] = f.ClockRate
		}
	}
	var err error
	if s.buffer, err = playout.NewBuffer(cfg); err != nil { // the description's clock rate is out of range
		cfg.ClockRate, cfg.ClockRates = 0, nil
		s.buffer, _ = playout.NewBuffer(cfg)
	}
	s.meter.SetClockRate(cfg.ClockRate)
	return s
}

// join sets the stream up in the group that it has just been added to.
func (s *stream) join(now time.Time, mode intermedia.Mode, avOffset time.Duration) {
	s.setTiming(now, mode, avOffset)
	if s.session.MediaClock == nil { // which serves as well, and has another epoch
		s.member.SetCaptureTimeExtensions(s.session.CaptureTimeExtensions...)
	}
	if s.sound != nil {
		s.sound.Follow(s.member)
	}
	if s.lastReport != nil {
		s.member.Report(now, s.lastReport)
	}
}

func (s *stream) setTiming(now time.Time, mode intermedia.Mode, avOffset time.Duration) {
	s.mode, s.avOffset = mode, avOffset
	s.applyTiming(now)
}

// applyTiming sets what depends on the format. A stream that nobody will hear or see keeps its own time, so as to delay no other.
func (s *stream) applyTiming(now time.Time) {
	if Plays(s.format) && !s.opaque() {
		s.member.SetMode(now, s.mode)
	} else {
		s.member.SetMode(now, intermedia.Intramedium)
	}
	if s.format.Kind == media.Audio {
		s.member.SetOffset(now, s.avOffset)
	}
}

func (s *stream) receive(arrival time.Time, p *rtp.Packet, by means) {
	s.started, s.lastPacket, s.heard = cmp.Or(s.started, arrival), arrival, arrival
	s.left = s.left && arrival.Sub(s.leftAt) <= byeGrace // or else it has come back
	if s.format.Codec == "" {
		s.sniff(arrival, p)
	} else if p.PayloadType != s.format.PayloadType {
		s.change(arrival, s.lookUp(p.PayloadType))
	}
	by = s.track(arrival, p.SequenceNumber, by)
	if s.trace.Add(s.traced(arrival, p, by)); by != firstTime {
		s.pushRepaired(arrival, p, by)
		return
	}
	s.meter.Add(arrival, &p.Header)
	s.member.Push(arrival, p)
}

// lookUp returns what a payload type stands for in the stream.
func (s *stream) lookUp(payloadType uint8) media.Format {
	if payloadType == s.format.PayloadType {
		return s.format
	}
	if s.sniffed.Codec != "" && payloadType == s.sniffed.PayloadType {
		return s.sniffed
	}
	return s.session.lookUp(payloadType)
}

// change follows the stream to another format. Comfort noise and telephone events only interrupt one.
func (s *stream) change(now time.Time, f media.Format) {
	if !carriesMedia(f) || carriesMedia(s.format) && f.Kind != s.format.Kind {
		return
	}
	s.format, s.unusable = f, s.unusable && f.Codec == s.format.Codec
	s.meter.SetClockRate(f.ClockRate)
	s.applyTiming(now)
}

// following returns a test of payloads that is always that of the stream's present codec, or nil if it has none now.
func (s *stream) following(test func(media.Codec) func([]byte) bool) func([]byte) bool {
	first := test(s.format.Codec)
	if first == nil {
		return nil
	}
	return func(b []byte) bool {
		if present := test(s.format.Codec); present != nil {
			return present(b)
		}
		return first(b)
	}
}

// sniff tries to recognise a format that nothing has named.
func (s *stream) sniff(now time.Time, p *rtp.Packet) {
	s.recent = append(s.recent[max(len(s.recent)+1-payload.SniffWindow, 0):], p)
	if f, ok := payload.Sniff(s.recent); ok && !s.opaque() {
		f.PayloadType = p.PayloadType
		s.format, s.sniffed, s.recent = f, f, nil
		s.buffer.SetClockRate(now, f.ClockRate)
		s.applyTiming(now)
	}
	s.meter.SetClockRate(cmp.Or(s.format.ClockRate, s.buffer.Stats().ClockRate))
}

func (s *stream) measure(f playout.Frame, shown time.Time) {
	if _, timed := s.buffer.Clock(shown); !timed || f.Late {
		return
	}
	s.variation.Add(shown, shown.Sub(s.started)-f.Media)
}

// comesFrom reports whether host sent the stream's first packet or its latest.
func (s *stream) comesFrom(host netip.Addr) bool {
	return host == s.from.Addr() || host == s.latestHost
}

// sending reports whether packets are still coming.
func (s *stream) sending(now time.Time) bool { return !s.left && now.Sub(s.lastPacket) < time.Second }

// over reports whether the stream has ended and has nothing left to play.
func (s *stream) over(now time.Time) bool {
	_, pending := s.member.Deadline()
	return !pending && (s.left && now.Sub(s.lastPacket) > byeGrace || now.Sub(s.heard) > streamTimeout)
}
