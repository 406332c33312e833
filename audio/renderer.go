package audio

import (
	"fmt"
	"slices"
	"time"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/encoding/dtmf"
	"github.com/avsync/avsync/playout"
)

// Renderer makes the sound of one member of a group. It does no I/O and reads no
// clock, and is not safe for concurrent use, with itself or with the group; [Stream] is.
type Renderer struct {
	cfg      Config
	member   *intermedia.Member
	buffer   *playout.Buffer
	decoders map[encoding]decoder
	// The last frame's payload type, and its decoder's concealer, which may be nil.
	payloadType uint8
	codec       Concealer
	keypad      dtmf.Keypad
	clocked     bool // the buffer has been told the clock rate

	tape      tape
	resampler resampler
	concealer concealer
	stretcher stretcher
	device    device
	drift     drift
	lockstep  lockstep

	// cursor is the time at which the playback clock shows the media time that belongs at the head.
	cursor     time.Time
	heard      time.Time
	lag        time.Duration
	correction correction

	started  bool          // a frame has been put on the tape
	flowing  bool          // the tape ends with one
	seamless bool          // it ends with what the decoder last gave, whether a frame or concealment
	cutting  bool          // frames are being dropped to catch up
	end      time.Duration // the media time at which the last one ends
	length   time.Duration // of the last one
	missing  int           // packets that have given no sound since
	invented time.Duration // sound that has been put after it
	marks    []mark

	block []float32
	stats Stats
}

// Stats describes what has been done to a stream's sound so far.
type Stats struct {
	// Concealed is sound invented for packets that were lost or late, and Comfort
	// the noise in the sender's pauses. A gap is counted once it has ended.
	Concealed, Comfort time.Duration
	// Recovered is lost sound that was rebuilt from the next packet, as by Opus's in-band FEC.
	Recovered time.Duration
	// Underruns is the number of times that the sound ran dry, and then went on from where it was.
	Underruns int
	// Added and Removed are the results of stretching, in this many Splices.
	Added, Removed time.Duration
	Splices        int
	// Cut is the sound of packets dropped to catch up.
	Cut time.Duration
	// Undecodable counts packets that were damaged, and Skipped those of other payload types.
	Undecodable, Skipped int
	// Drift is how much faster the sender's clock runs than the output's, such as 1e-4 for 100 ppm.
	Drift float64
	// Latency is how long after its time on the playback clock sound is heard now.
	Latency time.Duration
}

const (
	// blockLength is how often the sound is steered.
	blockLength = 5 * time.Millisecond
	// guard is kept in hand for frames in the non-wait region.
	guard = time.Millisecond
)

// NewRenderer returns a renderer that takes all the frames of m. Packets go to
// [intermedia.Member.Push] as before.
func NewRenderer(m *intermedia.Member, cfg Config) (*Renderer, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, fmt.Errorf("audio: %w", err)
	}
	r := &Renderer{cfg: cfg, decoders: map[encoding]decoder{}, cutting: true}
	first := encoding{cfg.Codec, cfg.Input}
	if r.decoders[first], err = cfg.newDecoder(first); err != nil {
		return nil, fmt.Errorf("audio: %w", err)
	}
	matcher := newMatcher(cfg.Input.Rate)
	r.resampler = newResampler(cfg.Input.Rate, cfg.Output.Rate)
	r.tape = newTape(cfg.Input.Channels, r.resampler.reach+cfg.Input.frames(2*lookahead))
	r.stretcher = stretcher{Format: cfg.Input, matcher: &matcher}
	r.concealer = newConcealer(cfg.Input, &matcher)
	r.concealer.begin(&r.tape)
	r.Follow(m)
	return r, nil
}

// Follow takes frames from another member, for a stream that has moved to another group.
func (r *Renderer) Follow(m *intermedia.Member) { r.member, r.buffer = m, m.Buffer() }

// Format returns that of the samples pulled.
func (r *Renderer) Format() Format { return r.cfg.Output }

// setClockRate tells the buffer the codec's clock rate. A stream that may begin in G.711 or G.722
// instead is left until its first packet, as the static type then gives the rate.
func (r *Renderer) setClockRate(now time.Time) {
	if !r.clocked && (!r.cfg.hasSecondClock() || r.buffer.Stats().Packets > 0) {
		r.buffer.SetClockRate(now, r.cfg.clockRate())
		r.clocked = true
	}
}

// Pull fills out with the next samples. latency is how long after now the first
// will be heard; the group allows for it. The pulls may be uneven and of any
// length, but in the long run must keep pace with the output. Pull can change
// the deadline of every member.
func (r *Renderer) Pull(now time.Time, latency time.Duration, out []float32) {
	in, format := r.cfg.Input, r.cfg.Output
	total := len(out) / format.Channels
	if clear(out[total*format.Channels:]); total == 0 {
		return
	}
	r.setClockRate(now)
	start := r.device.pull(now, latency, format.duration(total))
	if r.drift.due(r.device.pulled) {
		if clock, ok := r.buffer.Clock(r.device.next); ok {
			r.drift.add(r.device.pulled, clock.Media+clock.Delay)
		}
	}
	// A sample must be here when it is asked for, so the sound runs that far behind the clock.
	lead := r.device.lead() + in.duration(r.resampler.reach+1) + guard
	r.heard = start.Add(r.device.latency)
	if r.lockstep.follow(r.member.Step(now)); r.lockstep.on() { // the group must allow for any change before it shows as lag
		r.member.SetOutput(now, lead+r.device.latency, r.lag)
	}
	for done := 0; done < total; {
		n, offset := min(format.frames(blockLength), total-done), format.duration(done)
		r.cursor = start.Add(offset - lead)
		r.block = resize(r.block, n*in.Channels)
		r.render(now, offset, r.block)
		r.lockstep.mute(r.block, r.cfg.Input.Channels)
		remix(out[done*format.Channels:][:n*format.Channels], format.Channels, r.block, in.Channels)
		done += n
	}
	r.stats.Latency = lead + r.device.latency + r.lag
	r.member.SetOutput(now, lead+r.device.latency, r.lag)
}

// render makes a block, which starts some way into the pull.
func (r *Renderer) render(now time.Time, offset time.Duration, block []float32) {
	in, faster := r.cfg.Input, r.drift.rate
	switch {
	case r.flowing && r.lockstep.on():
		r.lag = -r.early(r.end)
		faster = r.lock(now, r.lag)
	case r.flowing:
		r.lag = -r.early(r.end)
		faster = r.steer(now, r.lag)
	case r.lockstep.on():
		r.lag, faster = 0, r.lockstep.drift+r.lockstep.gain
	case r.invented > faded: // it is a pause by now
		r.lag = min(max(r.lag, minLag), maxLag)
	}
	n := len(block) / in.Channels
	r.resampler.setSpeed(faster, n)
	r.fill(now, r.resampler.need(n))

	from := r.tape.origin + int64(r.tape.head)
	r.resampler.read(&r.tape, block)
	to := r.tape.origin + int64(r.tape.head)
	_, power := r.tape.loudest(r.tape.head-in.frames(matchLength), r.tape.head)
	r.stretcher.advance(int(to-from), r.flowing && r.concealer.noise.isPause(power))
	r.tape.trim()

	passed := 0
	for ; passed < len(r.marks) && r.marks[passed].place < to; passed++ {
		m := &r.marks[passed]
		m.frame.Packets = m.packet[:]
		r.cfg.Played(m.frame, r.heard.Add(offset+in.duration(int(m.place-from))))
	}
	r.marks = slices.Delete(r.marks, 0, passed)
}

// Heard returns when the first sample of the last pull is heard, with the unevenness of pulls taken out.
func (r *Renderer) Heard() time.Time { return r.heard }

// Drained reports whether every frame that has arrived has been pulled.
func (r *Renderer) Drained() bool {
	_, waiting := r.buffer.Peek()
	return !waiting && !r.flowing && (!r.started || r.invented > faded)
}

// Stats returns the counts so far.
func (r *Renderer) Stats() Stats {
	s := r.stats
	s.Drift = r.drift.rate
	return s
}
