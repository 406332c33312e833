package receiver

import (
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/playout"
)

// programme is the streams of one sender, which play in step: at most one from
// each RTP session.
type programme struct {
	group   intermedia.Group
	streams []*stream

	// The latest sound, against which each picture is measured (Liu 2.2.3, 2.2.4).
	heard                    time.Time
	soundArrival, sound      time.Duration // after capture
	arrivalSkew, playoutSkew skew
	audioSSRC, videoSSRC     uint32
}

// affinity says how well s belongs here: 2 for the same CNAME, 1 for the same
// host, since some senders give no CNAME or one for each stream, and 0 for not at all.
func (p *programme) affinity(s *stream, now time.Time) int {
	best := 0
	for _, o := range p.streams {
		switch {
		case o == s:
		case o.session == s.session && o.sending(now):
			return 0
		case s.cname != "" && o.cname == s.cname:
			best = 2
		case o.from.Addr() == s.from.Addr():
			best = max(best, 1)
		}
	}
	return best
}

func (p *programme) add(now time.Time, s *stream) {
	if old := s.programme; old != nil {
		old.remove(now, s)
	}
	p.streams = append(p.streams, s)
	s.programme, s.member = p, p.group.Add(s.buffer)
}

func (p *programme) remove(now time.Time, s *stream) {
	s.member.Leave(now)
	p.streams = slices.DeleteFunc(p.streams, func(o *stream) bool { return o == s })
}

// measure notes when a frame arrived and when it was played.
func (p *programme) measure(s *stream, f playout.Frame, played time.Time) {
	captured, ok := s.member.Captured(f.Media)
	if !ok || f.Late {
		return
	}
	arrival, play := f.Arrival.Sub(captured), played.Sub(captured)
	if s.format.Kind == media.Audio {
		p.audioSSRC, p.heard, p.soundArrival, p.sound = s.ssrc, played, arrival, play
	} else if played.Sub(p.heard) < time.Second {
		p.arrivalSkew.add(arrival - p.soundArrival)
		p.videoSSRC = s.ssrc
		p.playoutSkew.add(play - p.sound)
	}
}

// appendReport adds the programme's skews to reports, if it has had both sound and picture.
func (p *programme) appendReport(reports []SyncReport) []SyncReport {
	if p.playoutSkew.n == 0 {
		return reports
	}
	return append(reports, SyncReport{Audio: p.audioSSRC, Video: p.videoSSRC, Arrival: p.arrivalSkew.report(), Playout: p.playoutSkew.report()})
}

// skew sums up how much later the picture is than the sound, in milliseconds.
type skew struct {
	n                    int
	mean, squares, worst float64
	recent               float64
}

func (s *skew) add(d time.Duration) {
	v := millis(d)
	s.n++
	delta := v - s.mean
	s.mean += delta / float64(s.n)
	s.squares += delta * (v - s.mean)
	s.recent += (v - s.recent) / float64(min(s.n, 16))
	if math.Abs(v) > math.Abs(s.worst) {
		s.worst = v
	}
}

func (s *skew) report() Skew {
	return Skew{Mean: round(s.mean), Deviation: round(math.Sqrt(s.squares / float64(s.n))), Worst: round(s.worst), Recent: round(s.recent)}
}
