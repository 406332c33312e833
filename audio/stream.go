package audio

import (
	"io"
	"sync"
	"time"

	"github.com/avsync/avsync/intermedia"
)

// Stream is a [Renderer] for a track of an [intermedia.Player]. It is safe for
// concurrent use, and starts no goroutine. The functions of [Config] must not call the
// stream or the player.
type Stream struct {
	track    *intermedia.Track
	renderer *Renderer // guarded by the track

	mu      sync.Mutex // of Read
	latency time.Duration
	samples []float32
}

// NewStream returns the sound of a track. It takes all the track's frames, so
// [intermedia.Track.ReadFrame] must not be called as well.
func NewStream(track *intermedia.Track, cfg Config) (*Stream, error) {
	var err error
	s := &Stream{track: track}
	track.Do(func(now time.Time, m *intermedia.Member, _ bool) {
		if s.renderer, err = NewRenderer(m, cfg); err == nil {
			s.renderer.setClockRate(now)
		}
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Format returns that of the samples pulled.
func (s *Stream) Format() Format { return s.renderer.Format() }

// Pull is [Renderer.Pull]. now is the system's time.
func (s *Stream) Pull(now time.Time, latency time.Duration, out []float32) {
	s.track.Do(func(time.Time, *intermedia.Member, bool) { s.renderer.Pull(now, latency, out) })
}

// SetLatency says how long after a [Stream.Read] its first sample is heard.
func (s *Stream) SetLatency(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.latency = d
}

// Read pulls as many 16-bit little-endian samples as p holds for every channel.
// It never waits, so the caller must keep the pace. It returns [io.EOF] once the
// player is closed and all its sound has been read.
func (s *Stream) Read(p []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	channels := s.Format().Channels
	if s.samples = resize(s.samples, len(p)/2/channels*channels); len(s.samples) == 0 && len(p) > 0 {
		return 0, io.ErrShortBuffer
	}
	s.track.Do(func(now time.Time, _ *intermedia.Member, closed bool) {
		if closed && s.renderer.Drained() {
			err = io.EOF
			return
		}
		s.renderer.Pull(now, s.latency, s.samples)
		n = len(AppendPCM(p[:0], s.samples, 16))
	})
	return n, err
}

// Stats returns the counts so far.
func (s *Stream) Stats() (stats Stats) {
	s.track.Do(func(time.Time, *intermedia.Member, bool) { stats = s.renderer.Stats() })
	return stats
}
