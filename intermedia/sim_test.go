package intermedia

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/playout"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// simStream is one stream of a simulated sender, and what became of it.
type simStream struct {
	policy    playout.Policy
	kind      playout.Kind
	rate      int
	interval  time.Duration
	delay     func(captured time.Duration) time.Duration
	drift     float64       // of its media clock
	stop      time.Duration // when it falls silent, if not 0
	noReports bool
	alter     func(captured time.Duration, sr *rtcp.SenderReport)

	member   *Member
	captured map[*rtp.Packet]time.Duration
	frames   []simFrame // those that were not discarded
}

// simFrame is when a frame was captured, and how much later it was played.
type simFrame struct{ captured, delay time.Duration }

func simAudio(d netsim.Delay, seed uint64) *simStream {
	draw := d.Sampler(seed)
	return &simStream{policy: playout.PBC1998, kind: playout.Audio, rate: 8000, interval: 20 * ms, delay: func(time.Duration) time.Duration { return draw() }}
}

func simVideo(d netsim.Delay, seed uint64) *simStream {
	s := simAudio(d, ^seed)
	s.kind, s.rate, s.interval = playout.Video, 90000, 40*ms
	return s
}

func fixed(d time.Duration) netsim.Delay { return netsim.Delay{Mean: d} }

// ntp is the simulated sender's wall clock. Its seconds wrap 100 s in.
func ntp(t time.Duration) uint64 {
	return (1<<32-100+uint64(t/sec))<<32 + uint64(t%sec)<<32/uint64(sec) + 1
}

type event struct {
	at time.Duration
	do func(now time.Time)
}

func (s *simStream) events(length time.Duration, origin uint32) (events []event) {
	s.captured = map[*rtp.Packet]time.Duration{}
	for i := 0; ; i++ {
		media := time.Duration(i) * s.interval
		captured := time.Duration(float64(media) / (1 + s.drift))
		if captured >= cmp.Or(s.stop, length) {
			return events
		}
		timestamp := origin + uint32(int64(media/ms)*int64(s.rate)/1000)
		if media%(2*sec) == 0 && !s.noReports {
			sr := &rtcp.SenderReport{NTPTime: ntp(captured), RTPTime: timestamp}
			if s.alter != nil {
				s.alter(captured, sr)
			}
			events = append(events, event{captured, func(now time.Time) { s.member.Report(now, sr) }})
		}
		p := &rtp.Packet{Header: rtp.Header{PayloadType: 96, SequenceNumber: uint16(i), Timestamp: timestamp, Marker: true}, Payload: []byte{0}}
		s.captured[p] = captured
		events = append(events, event{captured + s.delay(captured), func(now time.Time) { s.member.Push(now, p) }})
	}
}

// simulate plays the streams as one group, with the default contract.
func simulate(t *testing.T, length time.Duration, streams []*simStream, events ...event) {
	t.Helper()
	var group Group
	for i, s := range streams {
		buf, err := playout.NewBuffer(playout.Config{Policy: s.policy, Kind: s.kind, ClockRate: s.rate})
		if err != nil {
			t.Fatal(err)
		}
		s.member = group.Add(buf)
		events = append(events, s.events(length, 0xfffe0000*uint32(i+1))...)
	}
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	var last time.Duration
	for _, e := range append(events, event{2 * length, func(time.Time) {}}) {
		for _, s := range streams {
			for at, ok := s.member.Deadline(); ok && at.Sub(epoch) < e.at; at, ok = s.member.Deadline() {
				now := max(last, at.Sub(epoch))
				if f, ok := s.member.Pop(epoch.Add(now)); ok && !f.Late {
					captured := s.captured[f.Packets[0]]
					s.frames = append(s.frames, simFrame{captured, now - captured})
				}
			}
		}
		last = e.at
		e.do(epoch.Add(e.at))
	}
}

// between returns the played frames that were captured in [from, to).
func (s *simStream) between(from, to time.Duration) []simFrame {
	return s.frames[s.index(from):s.index(to)]
}

func (s *simStream) index(captured time.Duration) int {
	i, _ := slices.BinarySearchFunc(s.frames, captured, func(f simFrame, t time.Duration) int { return cmp.Compare(f.captured, t) })
	return i
}

func (s *simStream) delayAt(captured time.Duration) time.Duration {
	return s.frames[s.index(captured)].delay
}

// discarded returns the share of the frames captured in [from, to) that were not played.
func (s *simStream) discarded(from, to time.Duration) float64 {
	return 1 - float64(len(s.between(from, to)))/(float64((to-from)/s.interval)*(1+s.drift))
}

// syncErrors returns the change in delay from each frame to the next (Liu 2.2.1).
func (s *simStream) syncErrors(from, to time.Duration) (errs []time.Duration) {
	frames := s.between(from, to)
	for i := 1; i < len(frames); i++ {
		errs = append(errs, frames[i].delay-frames[i-1].delay)
	}
	return errs
}

// skews returns the delay of each video frame less that of the audio just before it (Liu 2.2.4).
func skews(audio, video *simStream, from, to time.Duration) (errs []time.Duration) {
	for _, f := range video.between(from, to) {
		errs = append(errs, f.delay-audio.frames[audio.index(f.captured+1)-1].delay)
	}
	return errs
}

func deviation(v []time.Duration) time.Duration {
	var sum, squares float64
	for _, d := range v {
		sum += float64(d)
		squares += float64(d) * float64(d)
	}
	n := float64(len(v))
	return time.Duration(math.Sqrt(squares/n - sum*sum/n/n))
}

// percentile returns the size that the given share of v stays within.
func percentile(v []time.Duration, share float64) time.Duration {
	sizes := make([]time.Duration, len(v))
	for i, d := range v {
		sizes[i] = d.Abs()
	}
	slices.Sort(sizes)
	return sizes[int(share*float64(len(v)-1))]
}
