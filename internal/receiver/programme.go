package receiver

import (
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/playout"
)

// programme is the streams of one sender, which play in step: one from each
// RTP session, and any that it has replaced.
type programme struct {
	group   intermedia.Group
	streams []*stream

	// The latest sound, against which each picture is measured (Liu 2.2.3, 2.2.4).
	heard                    time.Time
	soundArrival, sound      time.Duration // after capture
	arrivalSkew, playoutSkew skew
	audioSSRC, videoSSRC     uint32
}

// How well a stream belongs in a programme. The host counts because some senders
// give no CNAME, or one for each stream.
const (
	unrelated      = iota
	sameHostSilent // which may be what a restart left behind
	sameHost
	sameName
)

// replacedAfter is how long a stream has to be silent for a newer one to take its place.
const replacedAfter = 300 * time.Millisecond

// affinity says how well s belongs here.
func (p *programme) affinity(s *stream, now time.Time) int {
	if t := s.session.track; t != nil {
		if t.holds(p, s) {
			return sameName
		}
		return unrelated
	}
	best := unrelated
	for _, o := range p.streams {
		name, host := s.cname != "" && o.cname == s.cname, o.from.Addr() == s.from.Addr()
		replaced := name && host || o.lastPacket.Before(s.started) && now.Sub(o.lastPacket) > replacedAfter
		switch {
		case o == s, o.session.track != nil:
		case o.session == s.session && o.sending(now) && !replaced:
			return unrelated
		case name:
			best = sameName
		case host && o.session != s.session && o.sending(now):
			best = max(best, sameHost)
		case host:
			best = max(best, sameHostSilent)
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
	if !ok && p.playoutSkew.n > 0 && (s.ssrc == p.audioSSRC || s.ssrc == p.videoSSRC) && s.member.Status().Rejected > 0 {
		p.arrivalSkew, p.playoutSkew, p.heard = skew{}, skew{}, time.Time{} // the reports that they rested on have been given up
	}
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
