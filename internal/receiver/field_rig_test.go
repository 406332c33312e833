package receiver

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

const (
	sec = time.Second
	// lipSync is the most that picture and sound may be apart and count as in sync.
	lipSync = 15 * ms
	// toneLevel is the amplitude of the square wave that a microphone sends.
	toneLevel = 1980.0 / 32768
)

// feed is one stream of a simulated sender. Its hooks are given the true time of capture.
type feed struct {
	session     int
	ssrc        uint32
	cname       string
	format      media.Format
	period      time.Duration // of frames
	start, stop time.Duration
	drift       float64       // of the media clock
	delay       time.Duration // the least, to which jitter adds
	jitter      time.Duration
	// The first report is sent firstReport after the start.
	firstReport, reportEvery, reportDelay time.Duration
	// Capture stops for stall at stallAt, and the media clock with it.
	stallAt, stall time.Duration

	payloads func(frame int) [][]byte
	// send may alter a packet, and returns false if it is not sent.
	send func(at time.Duration, p *rtp.Packet) bool
	// path returns any extra delay of a packet, or lost.
	path func(at time.Duration) time.Duration
	// detour returns any delay of a packet that holds up no other.
	detour func(at time.Duration) time.Duration
	// echo, unless it is 0, is how long after each packet a copy of it arrives.
	echo time.Duration
	// report may alter a report, and returns false if it is not sent.
	report func(at time.Duration, sr *rtcp.SenderReport) bool

	frames, reports int
	seq             uint16
	origin          uint32
	lastArrival     time.Duration
}

const lost = -1

// microphone sends a tone of 400 Hz as PCMU. Like a camera's, its numbers wrap in the first seconds.
func microphone() *feed {
	tone := slices.Repeat(append(slices.Repeat([]byte{0xbf}, 10), slices.Repeat([]byte{0x3f}, 10)...), 8)
	return &feed{
		ssrc: 1, cname: "a", format: media.Format{Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 1},
		period: 20 * ms, delay: 20 * ms, jitter: 4 * ms, reportEvery: 2 * sec, seq: 65400, origin: 1<<32 - 20000,
		payloads: func(int) [][]byte { return [][]byte{tone} },
	}
}

// camera sends VP8 over a slower path, and reports between the microphone's reports.
func camera() *feed {
	return &feed{
		session: 1, ssrc: 2, cname: "a", format: media.Format{Kind: media.Video, Codec: media.VP8, PayloadType: 96, ClockRate: 90000},
		period: 40 * ms, delay: 120 * ms, jitter: 4 * ms, firstReport: 300 * ms, reportEvery: 2 * sec, seq: 65400, origin: 1<<32 - 200000,
		payloads: func(int) [][]byte { return keyFrame(2, 40) },
	}
}

// stampAt is where a picture's data holds its time of capture.
const stampAt = 10

// keyFrame returns the payloads of a VP8 key frame: n of them, each with size bytes of the picture.
func keyFrame(n, size int) [][]byte {
	payloads := make([][]byte, n)
	for i := range payloads {
		payloads[i] = make([]byte, 1+size)
	}
	copy(payloads[0], "\x10\x10\x00\x00\x9d\x01\x2a\x40\x00\x40\x00")
	return payloads
}

// captured returns the true time of a frame.
func (f *feed) captured(frame int) time.Duration {
	at := f.start + time.Duration(float64(time.Duration(frame)*f.period)/(1+f.drift))
	if at >= f.stallAt {
		at += f.stall
	}
	return at
}

// timestamp reads the media clock at a true time.
func (f *feed) timestamp(at time.Duration) uint32 {
	at -= f.start + min(max(at-f.stallAt, 0), f.stall)
	return f.origin + uint32(int64(math.Round(at.Seconds()*(1+f.drift)*float64(f.format.ClockRate))))
}

// showing is a frame that was played.
type showing struct {
	captured, at time.Duration
	size         int
}

func (s showing) delay() time.Duration { return s.at - s.captured }

type packetID struct {
	ssrc, timestamp uint32
	seq             uint16
}

// field plays feeds through a receiver. It is the receiver's tap, and knows when
// each frame was really captured, so sync is judged apart from the receiver's own figures.
type field struct {
	*Receiver
	t         *testing.T
	feeds     []*feed
	rng       *rand.Rand
	inFlight  script
	elapsed   time.Duration
	delivered int // RTP packets
	captures  map[packetID]time.Duration
	// speakerLatency, unless it is 0, is that of a speaker which sets the pace, and has pulled until pulled.
	speakerLatency, pulled time.Duration

	sounds, pictures []showing
	mix              []float32
}

func newField(t *testing.T, feeds ...*feed) *field {
	t.Helper()
	f := &field{t: t, feeds: feeds, rng: rand.New(rand.NewPCG(1, 0)), captures: map[packetID]time.Duration{}}
	sound, picture, _ := sdpfile.Pair(netip.MustParseAddrPort("239.1.2.3:5004"))
	sound.Formats = []media.Format{feeds[0].format, {Kind: media.Audio, Codec: "TELEPHONE-EVENT", PayloadType: 101, ClockRate: 8000, Channels: 1}}
	picture.Formats = []media.Format{camera().format}
	var err error
	f.Receiver, err = New(epoch, Config{
		Sessions: []sdpfile.Stream{sound, picture}, Tap: f, Warn: func(string) {},
		Mix:  audio.Format{Rate: feeds[0].format.ClockRate, Channels: feeds[0].format.Channels},
		Hear: func(samples []float32) error { f.mix = append(f.mix, samples...); return nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *field) Picture(_ uint32, _ media.Format, frame media.Frame, at time.Time) {
	f.pictures = append(f.pictures, showing{time.Duration(binary.BigEndian.Uint64(frame.Data[stampAt:])), at.Sub(epoch), len(frame.Data)})
}

func (f *field) Sound(_ uint32, _ media.Format, p *rtp.Packet, at time.Time) {
	id := packetID{p.SSRC, p.Timestamp, p.SequenceNumber}
	captured, ok := f.captures[id]
	if !ok {
		f.t.Fatalf("packet %+v was played twice, or was never sent", id)
	}
	delete(f.captures, id)
	f.sounds = append(f.sounds, showing{captured, at.Sub(epoch), len(p.Payload)})
}

func (*field) Samples(media.Format, []float32, time.Time) {}

// run plays on until the given time.
func (f *field) run(until time.Duration) *field {
	f.t.Helper()
	for f.elapsed < until {
		f.elapsed = min(f.elapsed+sec, until)
		for _, s := range f.feeds {
			f.sendFrames(s, min(f.elapsed, cmp.Or(s.stop, until)))
			f.sendReports(s, min(f.elapsed, cmp.Or(s.stop, until)))
		}
		slices.SortStableFunc(f.inFlight, func(a, b delivery) int { return a.Arrival.Compare(b.Arrival) })
		for ; len(f.inFlight) > 0 && f.inFlight[0].Arrival.Sub(epoch) < f.elapsed; f.inFlight = f.inFlight[1:] {
			if f.feedSpeaker(f.inFlight[0].Arrival.Sub(epoch)); transport.Classify(f.inFlight[0].Data) == transport.RTP {
				f.delivered++
			}
			if err := f.Receive(f.inFlight[0].session, f.inFlight[0].Datagram); err != nil {
				f.t.Fatal(err)
			}
		}
	}
	f.feedSpeaker(until)
	if err := f.Advance(epoch.Add(until)); err != nil {
		f.t.Fatal(err)
	}
	return f
}

func (f *field) feedSpeaker(until time.Duration) {
	for ; f.speakerLatency > 0 && f.pulled <= until; f.pulled += 10 * ms {
		samples := make([]float32, f.Format().Rate*f.Format().Channels/100)
		f.Pull(epoch.Add(f.pulled), f.speakerLatency, samples)
	}
}

func (f *field) sendFrames(s *feed, until time.Duration) {
	for ; s.captured(s.frames) < until; s.frames++ {
		at, payloads := s.captured(s.frames), s.payloads(s.frames)
		if s.session == 1 {
			binary.BigEndian.PutUint64(payloads[0][1+stampAt:], uint64(at))
		}
		delay := s.delay + time.Duration(f.rng.Int64N(int64(s.jitter)))
		for i, payload := range payloads {
			p := rtp.Packet{Payload: payload, Header: rtp.Header{
				Version: 2, SSRC: s.ssrc, PayloadType: s.format.PayloadType, SequenceNumber: s.seq,
				Timestamp: s.timestamp(at), Marker: s.session == 1 && i == len(payloads)-1,
			}}
			if s.send != nil && !s.send(at, &p) {
				continue
			}
			s.seq++
			var extra time.Duration
			if s.path != nil {
				if extra = s.path(at); extra == lost {
					continue
				}
			}
			data, err := p.Marshal()
			if err != nil {
				f.t.Fatal(err)
			}
			if s.session == 0 {
				f.captures[packetID{p.SSRC, p.Timestamp, p.SequenceNumber}] = at
			}
			s.lastArrival = max(s.lastArrival, at+delay+extra) // the path is a queue
			arrival := s.lastArrival
			if s.detour != nil {
				arrival += s.detour(at)
			}
			if f.inFlight.add(s.session, arrival, data); s.echo > 0 {
				f.inFlight.add(s.session, arrival+s.echo, data)
			}
		}
	}
}

func (f *field) sendReports(s *feed, until time.Duration) {
	for ; ; s.reports++ {
		at := s.start + s.firstReport + time.Duration(s.reports)*s.reportEvery
		if at >= until {
			return
		}
		sr := &rtcp.SenderReport{SSRC: s.ssrc, NTPTime: 3e9<<32 + ntp(at), RTPTime: s.timestamp(at)}
		if s.report != nil && !s.report(at, sr) {
			continue
		}
		packets := []rtcp.Packet{sr}
		if s.cname != "" {
			packets = append(packets, rtcp.NewCNAMESourceDescription(s.ssrc, s.cname))
		}
		data, err := rtcp.Marshal(packets)
		if err != nil {
			f.t.Fatal(err)
		}
		f.inFlight.add(s.session, at+s.delay+s.reportDelay, data)
	}
}

// between returns what was played from one time until another.
func between(shown []showing, from, to time.Duration) []showing {
	return slices.DeleteFunc(slices.Clone(shown), func(s showing) bool { return s.at < from || s.at >= to })
}

// figures returns the report of one stream.
func (f *field) figures(ssrc uint32) StreamReport {
	f.t.Helper()
	streams := f.Report().Streams
	i := slices.IndexFunc(streams, func(s StreamReport) bool { return s.SSRC == ssrc })
	if i < 0 {
		f.t.Fatalf("no stream %d in %+v", ssrc, streams)
	}
	return streams[i]
}

// wantFlow checks that frames were played all through a span, none of them more than maxDelay after capture.
func (f *field) wantFlow(what string, shown []showing, from, to, maxDelay time.Duration) {
	f.t.Helper()
	const longestStep = 100 * ms
	last := from
	for _, s := range append(between(shown, from, to), showing{captured: to, at: to}) {
		if s.at-last > longestStep || s.delay() > maxDelay {
			f.t.Errorf("%s at %v came %v after the last, and %v after capture", what, s.at, s.at-last, s.delay())
			return
		}
		last = s.at
	}
}

// skews returns how far each picture in a span is from the sound that is heard with it, either way.
func (f *field) skews(from, to time.Duration) (skews []time.Duration) {
	f.t.Helper()
	pictures := between(f.pictures, from, to)
	if len(pictures) == 0 || len(f.sounds) == 0 {
		f.t.Fatalf("%d pictures and %d sounds to compare from %v", len(pictures), len(f.sounds), from)
	}
	for _, p := range pictures {
		i, _ := slices.BinarySearchFunc(f.sounds, p.at, func(s showing, at time.Duration) int { return cmp.Compare(s.at, at) })
		skews = append(skews, (p.delay() - f.sounds[max(i-1, 0)].delay()).Abs())
	}
	return skews
}

func (f *field) wantSync(from, to time.Duration) {
	f.t.Helper()
	if worst := slices.Max(f.skews(from, to)); worst > lipSync {
		f.t.Errorf("a picture between %v and %v is %v from the sound", from, to, worst)
	}
}

// wantLevel checks the RMS level of each 10 ms of the mix in a span.
func (f *field) wantLevel(from, to time.Duration, least, most float64) {
	f.t.Helper()
	n := f.Format().Rate * f.Format().Channels / 100
	for at := from; at < to; at += 10 * ms {
		var sum float64
		for _, v := range f.mix[int(at/(10*ms))*n:][:n] {
			sum += float64(v * v)
		}
		if level := math.Sqrt(sum / float64(n)); level < least || level > most {
			f.t.Errorf("the level at %v is %.4f, want %.4f to %.4f", at, level, least, most)
			return
		}
	}
}

// usualDelay is more than the default feeds need from capture to playout.
const usualDelay = 200 * ms

// wantPlaying checks that sound and picture play through a span, in sync and with the usual delay.
func (f *field) wantPlaying(from, to time.Duration) {
	f.t.Helper()
	f.wantFlow("sound", f.sounds, from, to, usualDelay)
	f.wantFlow("picture", f.pictures, from, to, usualDelay)
	f.wantLevel(from, to, toneLevel/2, 1.2*toneLevel)
	f.wantSync(from, to)
}
