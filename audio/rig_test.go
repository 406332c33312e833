package audio

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// signal gives a sample of a channel.
type signal func(i int64, channel int) float32

func tone(hertz float64, rate int) signal {
	return func(i int64, channel int) float32 {
		return float32(0.5 * math.Sin(2*math.Pi*hertz*float64(i%int64(rate))/float64(rate)+float64(channel)))
	}
}

func looped(samples []float32) signal {
	return func(i int64, _ int) float32 { return samples[i%int64(len(samples))] }
}

// rig sends L24 and a picture over a simulated path, and pulls the sound.
type rig struct {
	Config
	signal         signal
	profile        playout.Profile
	packet, pull   time.Duration // 20 and 10 ms by default
	latency        time.Duration
	sender, device float64 // how much faster than true their clocks run
	// path returns a packet's delay, or a negative one to lose it. It may alter the packet.
	path func(sent time.Duration, p *rtp.Packet) time.Duration
	// later returns how much the picture's output holds the group back.
	later func(now time.Duration) time.Duration
	// pullLate returns how late a pull comes.
	pullLate func() time.Duration

	renderer      *Renderer
	sound, video  *intermedia.Member
	flights       []flight
	sent, pulled  int64 // samples
	seq           uint16
	now           time.Duration
	out           []float32
	soundDelay    time.Duration // from capture to ear, of the latest frame
	pictureErrors []time.Duration
}

type flight struct {
	at time.Duration
	p  *rtp.Packet
}

func (r *rig) start(tb testing.TB) *rig {
	tb.Helper()
	var group intermedia.Group
	sound, _ := playout.NewBuffer(playout.Config{ClockRate: r.Input.Rate, Profile: r.profile})
	video, _ := playout.NewBuffer(playout.Config{ClockRate: r.Input.Rate, Kind: playout.Video})
	r.sound, r.video = group.Add(sound), group.Add(video)
	r.Codec, r.packet, r.pull = cmp.Or(r.Codec, L24), cmp.Or(r.packet, 20*ms), cmp.Or(r.pull, 10*ms)
	r.Played = func(f playout.Frame, heard time.Time) { r.soundDelay = heard.Sub(epoch) - r.captured(f) }
	var err error
	if r.renderer, err = NewRenderer(r.sound, r.Config); err != nil {
		tb.Fatal(err)
	}
	return r
}

// captured returns the true time of a frame, whose SSRC and CSRC hold it.
func (r *rig) captured(f playout.Frame) time.Duration {
	return time.Duration(f.Packets[0].CSRC[0])<<32 + time.Duration(f.Packets[0].SSRC)
}

func trueTime(samples int64, rate int, fast float64) time.Duration {
	return time.Duration(float64(samples) / float64(rate) / (1 + fast) * float64(sec))
}

// send puts the next packet of sound on the path, and a picture on a perfect one.
func (r *rig) send(at time.Duration) {
	n := int64(r.Input.frames(r.packet))
	header := rtp.Header{PayloadType: 96, SequenceNumber: r.seq, Timestamp: uint32(r.sent), SSRC: uint32(at), CSRC: []uint32{uint32(at >> 32)}}
	p := &rtp.Packet{Header: header, Payload: make([]byte, 0, 3*int(n)*r.Input.Channels)}
	for i := range n {
		for c := range r.Input.Channels {
			v := int32(math.RoundToEven(float64(r.signal(r.sent+i, c)) * (1 << 23)))
			p.Payload = append(p.Payload, byte(v>>16), byte(v>>8), byte(v))
		}
	}
	r.sent, r.seq = r.sent+n, r.seq+1
	header.Marker = true
	r.fly(at, &rtp.Packet{Header: header, Payload: []byte{0}})
	if r.path == nil {
		r.fly(at, p)
	} else if delay := r.path(at, p); delay >= 0 {
		r.fly(at+delay, p)
	}
}

func (r *rig) fly(at time.Duration, p *rtp.Packet) {
	i, _ := slices.BinarySearchFunc(r.flights, at+1, func(f flight, t time.Duration) int { return cmp.Compare(f.at, t) })
	r.flights = slices.Insert(r.flights, i, flight{at, p})
}

// arrive brings the simulation up to the next pull.
func (r *rig) arrive() {
	at := trueTime(r.pulled, r.renderer.Format().Rate, r.device)
	if r.pullLate != nil {
		at += r.pullLate()
	}
	r.now = max(r.now, at)
	for at := trueTime(r.sent, r.Input.Rate, r.sender); at <= r.now; at = trueTime(r.sent, r.Input.Rate, r.sender) {
		r.send(at)
	}
	for ; len(r.flights) > 0 && r.flights[0].at <= r.now; r.flights = slices.Delete(r.flights, 0, 1) {
		if f := r.flights[0]; f.p.Marker {
			r.video.Push(epoch.Add(f.at), f.p)
		} else {
			r.sound.Push(epoch.Add(f.at), f.p)
		}
	}
	if r.later != nil {
		r.video.SetOffset(epoch.Add(r.now), -r.later(r.now))
	}
	for f, ok := r.video.Pop(epoch.Add(r.now)); ok; f, ok = r.video.Pop(epoch.Add(r.now)) {
		r.pictureErrors = append(r.pictureErrors, f.Due.Sub(epoch)-r.captured(f)-r.soundDelay)
	}
}

// run returns the next d of sound, until the next call.
func (r *rig) run(d time.Duration) []float32 {
	format := r.renderer.Format()
	n := format.frames(r.pull)
	r.out, r.pictureErrors = resize(r.out, int(d/r.pull)*n*format.Channels), r.pictureErrors[:0]
	for block := range slices.Chunk(r.out, n*format.Channels) {
		r.arrive()
		r.renderer.Pull(epoch.Add(r.now), r.latency, block)
		r.pulled += int64(n)
	}
	return r.out
}

// worstPicture returns the largest error in lip sync during the last run.
func (r *rig) worstPicture() time.Duration {
	return max(slices.Max(r.pictureErrors), -slices.Min(r.pictureErrors))
}

// lossy loses 5%.
func lossy() func(time.Duration, *rtp.Packet) time.Duration {
	random := rand.New(rand.NewPCG(1, 2))
	return func(sent time.Duration, _ *rtp.Packet) time.Duration {
		if random.Float64() < 0.05 && sent > 0 {
			return -1
		}
		return 0
	}
}

// stalling holds up what is sent during the first part of each period.
func stalling(period, stall time.Duration) func(time.Duration, *rtp.Packet) time.Duration {
	return func(sent time.Duration, _ *rtp.Packet) time.Duration {
		if sent < period {
			return 0
		}
		return max(stall-sent%period, 0)
	}
}

func channel(samples []float32, c, channels int) (x []float32) {
	for i := c; i < len(samples); i += channels {
		x = append(x, samples[i])
	}
	return x
}

func decibels(x []float32) float64 { return 10 * math.Log10(float64(dot(x, x))/float64(len(x))+1e-20) }

// frequency counts the upward crossings of zero.
func frequency(x []float32, rate int) float64 {
	var first, last, n float64
	for i := 1; i < len(x); i++ {
		if x[i-1] < 0 && x[i] >= 0 {
			last = float64(i) - float64(x[i]/(x[i]-x[i-1]))
			first, n = cmp.Or(first, last), n+1
		}
	}
	return (n - 1) / (last - first) * float64(rate)
}

func largestStep(x []float32) (largest float32) {
	for i := 1; i < len(x); i++ {
		largest = max(largest, x[i]-x[i-1], x[i-1]-x[i])
	}
	return largest
}

// distortion returns THD+N: the power that is left when the best-fitting sine is taken away, in decibels against the sine's.
func distortion(x []float32, rate int) float64 {
	step := 2 * math.Pi * frequency(x, rate) / float64(rate)
	var ss, cc, sc, xs, xc, xx float64
	for i, v := range x {
		s, c := math.Sincos(step * float64(i))
		ss, cc, sc, xs, xc, xx = ss+s*s, cc+c*c, sc+s*c, xs+float64(v)*s, xc+float64(v)*c, xx+float64(v)*float64(v)
	}
	det := ss*cc - sc*sc
	fitted := (xs*cc-xc*sc)/det*xs + (xc*ss-xs*sc)/det*xc
	return 10 * math.Log10(max(xx-fitted, 1e-20)/fitted)
}
