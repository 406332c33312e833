package playout

import (
	"context"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/timing/realtime"
)

// Stream is a [Buffer] that runs on the system's clock and is safe for
// concurrent use. It starts no goroutine.
type Stream struct {
	monitor realtime.Monitor
	buf     *Buffer
}

// NewStream returns an empty stream.
func NewStream(cfg Config) (*Stream, error) {
	buf, err := NewBuffer(cfg)
	if err != nil {
		return nil, err
	}
	return &Stream{buf: buf}, nil
}

// WriteRTP adds a copy of a packet that has just arrived. It does not wait for
// a reader. After Close it returns [io.ErrClosedPipe].
func (s *Stream) WriteRTP(p *rtp.Packet) error {
	p = p.Clone()
	return s.monitor.Update(func(now time.Time) { s.buf.Push(now, p) })
}

// ReadFrame waits until the next frame is due and returns it; the caller owns
// it. It returns the context's error if that ends first, and [io.EOF] once the
// stream is closed and its last whole frame has been read.
func (s *Stream) ReadFrame(ctx context.Context) (Frame, error) {
	var f Frame
	err := s.monitor.Wait(ctx, nil, s.buf.Deadline, func(now time.Time) (ok bool) {
		f, ok = s.buf.Pop(now)
		f.Packets = slices.Clone(f.Packets)
		return ok
	})
	return f, err
}

// Stats returns the counts so far.
func (s *Stream) Stats() (stats Stats) {
	s.monitor.View(func() { stats = s.buf.Stats() })
	return stats
}

// Close ends writing. Frames already held can still be read, each at its time.
func (s *Stream) Close() error {
	s.monitor.Close()
	return nil
}
