// Package receiver plays the streams of a session description: it sorts
// datagrams into streams, measures them, keeps each sender's streams in step,
// and records what it plays.
package receiver

import (
	crand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/mpegts"
	"github.com/avsync/avsync/internal/session/red"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

const (
	maxEnded = 256 // kept for the report
	// streamTimeout is how long a stream lives on without packets or reports.
	streamTimeout = time.Minute
	// byeGrace is how long a stream's packets may trail its BYE.
	byeGrace = time.Second
	// settling is the start of a stream that is left out of its playout figures.
	// The faster stream plays alone until the slower one has been heard.
	settling = time.Second
	// tendInterval is the period of the work that no packet prompts.
	tendInterval = 100 * time.Millisecond
)

// Config sets up a [Receiver].
type Config struct {
	// Sessions are what to receive. One with no formats takes what it can recognise.
	Sessions []sdpfile.Stream
	// Playout is the contract and the policy of every stream.
	Playout playout.Config
	// Mode is how every stream is timed.
	Mode intermedia.Mode
	// AVOffset plays sound this much later than the picture.
	AVOffset time.Duration
	// Recording, if not nil, is given what is played.
	Recording *matroska.Writer
	// Mix, unless it is zero, is the format in which all senders' sound is mixed.
	// Hear, if not nil, is given that mix.
	Mix  audio.Format
	Hear func(samples []float32) error
	// NewDecoder is as in [audio.Config].
	NewDecoder func(audio.Codec, audio.Format) (audio.Decoder, audio.Concealer, error)
	// Sender, if not empty, is the only one in the mix: an SSRC in hexadecimal, a CNAME or a host.
	Sender string
	// Programme, unless it is 0, is the one that is taken from a transport stream in place of the first.
	Programme int
	// Tap, if not nil, is given what is played of the first sender, or of that one.
	Tap Tap
	// Play, if not nil, is given all that is played, of every sender.
	Play func(Played)
	// PCM, unless it is zero, is the format in which each stream's sound is made, and given to Play in place of its packets.
	PCM audio.Format
	// Together, if not nil, plays in step with other receivers. Call [Receiver.TellRooms].
	Together *Together
	// NoRequests keeps the receiver from asking for lost packets.
	NoRequests bool
	// FEC looks for SMPTE 2022-1 FEC beside every stream, though nothing announces it.
	FEC bool
	// Listen, if not nil, is told once of each further address where a session's repairs
	// may come. What comes there is for [Receiver.ReceiveRepair].
	Listen func(session int, addr netip.AddrPort)
	// Rand draws the receiver's SSRCs and the times of its RTCP. The default is seeded at random.
	Rand *rand.Rand
	// Warn is told of what the user should know. The text may come from the network.
	Warn func(string)
}

// Receiver does no network I/O and reads no clock. Call [Receiver.Advance] at
// each [Receiver.Deadline]; [Listener] does that for live sockets.
type Receiver struct {
	cfg        Config
	start, now time.Time
	tendAt     time.Time
	sessions   []*session
	streams    []*stream
	programmes []*programme
	reels      []*reel
	ended      []StreamReport
	skews      []SyncReport // of programmes that have ended
	skipped    Skipped
	failure    error     // of an output
	together   *together // nil unless it plays with others
	// slack is how long a packet may be left unread, and bursty is set if any stream has key frames.
	slack      time.Duration
	bursty     bool
	lobby      lobby
	simulated  bool                 // its time waits for whatever it needs
	references map[string]reference // by the name of the clock

	requestAt       time.Time // when a request may next be due; zero if none can be
	listening       map[netip.AddrPort]bool
	parityDescribed bool        // one of the sessions is FEC
	copies          []red.Block // of the latest packet of RED

	mixer                      *audio.Mixer
	passed                     []passedPacket
	senderChecked              bool
	plugged                    bool // a speaker sets the pace of the sound
	pullAt                     time.Time
	tappedSound, tappedPicture *stream
	scoped                     bool // arrivals are kept
	pacer                      pacer
}

// New returns a receiver whose recording starts at now.
func New(now time.Time, cfg Config) (*Receiver, error) {
	if _, err := cfg.Playout.Resolve(); err != nil {
		return nil, err
	}
	if cfg.Rand == nil {
		cfg.Rand = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	r := &Receiver{cfg: cfg, listening: map[netip.AddrPort]bool{}, start: now, now: now, tendAt: now, pullAt: now, references: map[string]reference{}}
	if cfg.Mix != (audio.Format{}) {
		var err error
		if r.mixer, err = audio.NewMixer(cfg.Mix); err != nil {
			return nil, err
		}
	}
	cname := crand.Text() // says nothing of this host (RFC 7022)
	for _, s := range cfg.Sessions {
		r.addSession(s, cname)
	}
	if cfg.Together != nil {
		var err error
		if r.together, err = r.newTogether(cname); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Receive takes a datagram from either port of a session, after playing what
// was due before it. It keeps d.Data. An error is an output's.
func (r *Receiver) Receive(index int, d transport.Datagram) error {
	return r.receive(r.sessions[index], d)
}

func (r *Receiver) receive(ses *session, d transport.Datagram) error {
	if err := r.Advance(d.Arrival); err != nil {
		return err
	}
	protocol := transport.Classify(d.Data)
	if ses.Encrypted && protocol != transport.STUN && !r.decrypt(ses, &d) {
		return nil
	}
	switch ses = ses.primary; protocol {
	case transport.RTP:
		if p := (&rtp.Packet{}); p.Unmarshal(d.Data) == nil {
			r.receiveRTP(ses, d, p)
		} else if !r.takeParity(ses, d) && !r.salvage(ses, d) {
			r.skipped.Malformed++
		}
	case transport.RTCP:
		r.receiveRTCP(ses, d)
	case transport.STUN:
		r.skipped.STUN++
	default:
		if mpegts.Is(d.Data) {
			r.receiveRTP(ses, d, ses.wrap(d))
		} else {
			r.skipped.Malformed++
		}
	}
	return nil
}

func (r *Receiver) receiveRTP(ses *session, d transport.Datagram, p *rtp.Packet) {
	if ses.paths != nil {
		ses.paths.unify(p)
	}
	s := r.owner(ses, d.From, &p.Header)
	if s == nil && ses.track == nil && (r.takeParity(ses, d) || r.takeRetransmission(ses, d, p)) {
		return
	}
	wireType := p.PayloadType
	copies, ok := r.openRED(ses, p)
	if !ok {
		return
	}
	if s == nil {
		if s = r.admit(ses, d.From, d.Arrival, p); s == nil {
			return
		}
	}
	if r.scoped {
		s.sight(d.Arrival, d.Arrival.Sub(r.start), p)
	}
	s.latest, s.latestHost, s.repairs.wireType = p.Header, d.From.Addr(), wireType
	by := firstTime
	if d.Repaired {
		by = byRelay
	}
	r.watchEncryption(s, p)
	s.receive(d.Arrival, p, by)
	r.takeCopies(s, d.Arrival, p, copies)
	r.keepForParity(s, d.Arrival, d.Data)
	if ses.gate.Media(len(d.Data)); s.requests.opened {
		s.requests.opened, r.requestAt = false, d.Arrival
	}
	r.voice(s)
	r.deliverDigit(s, p)
	r.coverPaths(s, d.Arrival, p)
	r.followMediaClock(s, p)
	if !s.opaque() {
		s.inspect(d.Arrival, p, r.cfg.Warn)
	}
	ses.rtcp.ReceiveRTP(d.Arrival, p.SSRC, &s.meter)
}

// place puts a stream with the others of its sender.
func (r *Receiver) place(s *stream) {
	best, affinity := s.programme, 0
	if best != nil {
		affinity = best.affinity(s, r.now)
	}
	for _, p := range r.programmes {
		if a := p.affinity(s, r.now); a > affinity {
			best, affinity = p, a
		}
	}
	if best == nil {
		best = &programme{}
		r.programmes = append(r.programmes, best)
	}
	if best != s.programme {
		best.add(r.now, s)
		s.join(r.now, r.cfg.Mode, r.cfg.AVOffset)
		if lead := r.lead(s); lead > 0 {
			s.member.SetOutput(r.now, lead, 0)
		}
		r.keepTogether()
	}
}

// Deadline returns when [Receiver.Advance] next has work.
func (r *Receiver) Deadline() time.Time {
	deadline, _ := r.next()
	return deadline
}

// ownDeadline is the next that is no frame's.
func (r *Receiver) ownDeadline() time.Time {
	if r.sounding() && !r.plugged && r.pullAt.Before(r.tendAt) {
		return r.pullAt
	}
	return r.tendAt
}

// next returns the earliest deadline, and the stream that has it unless it is the receiver's own.
func (r *Receiver) next() (deadline time.Time, first *stream) {
	deadline = r.ownDeadline()
	for _, s := range r.streams {
		if s.sound != nil {
			continue
		}
		if at, ok := s.member.Deadline(); ok && !at.After(deadline) {
			deadline, first = at, s
		}
	}
	return deadline, first
}

// Advance plays every frame that is due by now, each at its own time. An error is an output's.
func (r *Receiver) Advance(now time.Time) error {
	for deadline, s := r.next(); r.failure == nil && !deadline.After(now); deadline, s = r.next() {
		r.now = later(r.now, deadline)
		switch {
		case s != nil:
			if f, ok := s.member.Pop(r.now); ok {
				r.play(s, f)
			}
		case deadline.Equal(r.tendAt):
			r.tend()
		default:
			r.pull()
		}
	}
	r.now = later(r.now, now)
	return r.failure
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (r *Receiver) measure(s *stream, f playout.Frame, shown time.Time) {
	captured, _ := s.member.Captured(f.Media)
	if s.played = (moment{shown, captured}); r.now.Sub(s.started) >= settling {
		s.measure(f, shown)
		s.programme.measure(s, f, shown)
	}
}

// play plays a frame of a stream that has no renderer.
func (r *Receiver) play(s *stream, f playout.Frame) {
	shown := later(r.now, f.Due).Add(r.lead(s))
	if r.measure(s, f, shown); s.opaque() {
		return
	}
	if f.Late && s.format.Codec == media.JPEG {
		s.lateStills++
	}
	if s.format.Codec == "" && !s.warned && s.buffer.Stats().ClockRate != 0 && r.now.Sub(s.started) > 3*time.Second {
		s.warned = true
		r.cfg.Warn(fmt.Sprintf("stream %08x has payload type %d, of unknown format, so it is only measured; give an SDP file that names it",
			s.ssrc, s.format.PayloadType))
	}
	r.show(s, f, shown)
}

// tend watches the contracts, places new streams again, and frees what has ended.
func (r *Receiver) tend() {
	r.tendAt = r.now.Add(tendInterval)
	for _, s := range r.streams {
		s.audit(r.now, r.cfg.Warn)
		s.setHorizon()
		r.settleAll(s, false)
		// Only silence shows that a stream with no CNAME has taken the place of another.
		if r.now.Sub(s.started) < settling {
			r.place(s)
		}
	}
	r.checkSender()
	r.measureSlack()
	r.end(func(s *stream) bool { return s.over(r.now) })
	r.keepTogether()
}

// end frees some streams, and keeps their figures.
func (r *Receiver) end(over func(*stream) bool) {
	r.streams = slices.DeleteFunc(r.streams, func(s *stream) bool {
		if !over(s) {
			return false
		}
		r.ended = keepLast(append(r.ended, s.report(r.now)))
		s.programme.remove(r.now, s)
		r.stopDecoding(s)
		r.leaveReels(s)
		if s.sound != nil && s.sound.mixed {
			r.mixer.Remove(s.sound)
		}
		return true
	})
	r.programmes = slices.DeleteFunc(r.programmes, func(p *programme) bool {
		if len(p.streams) == 0 {
			r.skews = keepLast(p.appendReport(r.skews))
		}
		return len(p.streams) == 0
	})
}

func keepLast[T StreamReport | SyncReport](s []T) []T { return s[max(len(s)-maxEnded, 0):] }
