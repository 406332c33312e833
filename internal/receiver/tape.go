package receiver

import (
	"errors"
	"fmt"
	"time"

	"github.com/avsync/avsync/internal/decode"
	"github.com/avsync/avsync/internal/matroska"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
	"github.com/avsync/avsync/internal/record"
	"github.com/avsync/avsync/playout"
)

// tape writes the frames of one stream to a recording. Its times count from the
// start of the recording.
type tape interface {
	// play records a frame at the time when it was played. An error that wraps
	// errUndecodable concerns this frame alone.
	play(at time.Duration, f playout.Frame) error
	// idle notes that nothing more will be played before the given time.
	idle(until time.Duration) error
}

var errUndecodable = errors.New("undecodable frame")

func newTape(file *matroska.Writer, f media.Format) (tape, error) {
	if f.Kind == media.Video {
		depacketizer, err := payload.NewDepacketizer(f)
		if err != nil {
			return nil, err
		}
		return &videoTape{track: record.NewVideo(file, f), depacketize: depacketizer, independent: f.Codec == media.JPEG}, nil
	}
	decoder, err := decode.New(f)
	if err != nil {
		return nil, err
	}
	return &audioTape{write: record.NewAudio(file, f).Write, decode: decoder, rate: f.ClockRate, channels: f.Channels}, nil
}

type videoTape struct {
	track       *record.Video
	depacketize payload.Depacketizer
	independent bool // no frame depends on another
}

func (t *videoTape) play(at time.Duration, f playout.Frame) error {
	frame, err := t.depacketize(f.Packets)
	if err != nil {
		return fmt.Errorf("%w: %w", errUndecodable, err)
	}
	if f.Late && t.independent {
		return nil
	}
	return t.track.Write(at, frame)
}

func (*videoTape) idle(time.Duration) error { return nil }

// audioTape writes sound as a device would have played it: without a break,
// with silence where nothing came, and cut where the clock moved ahead.
type audioTape struct {
	write          func(at time.Duration, samples []float32) error
	decode         decode.Decoder
	rate, channels int

	started bool
	end     int64 // the position after the last sample written
	silence []float32
}

// spliceTolerance is how far sound may be from its time and still run on from
// the sound before it. A splice is a click, and so small an error is not heard.
const spliceTolerance = 2 * time.Millisecond

func (t *audioTape) play(at time.Duration, f playout.Frame) error {
	samples, err := t.decode(f.Packets[0].Payload)
	if err != nil {
		return fmt.Errorf("%w: %w", errUndecodable, err)
	}
	if !t.started {
		t.started, t.end = true, t.position(at)
	}
	switch gap, tolerance := t.position(at)-t.end, t.position(spliceTolerance); {
	case gap > tolerance:
		if err := t.idle(at); err != nil {
			return err
		}
	case gap < -tolerance:
		samples = samples[min(int(-gap)*t.channels, len(samples)):]
	}
	return t.append(samples)
}

func (t *audioTape) idle(until time.Duration) error {
	if t.silence == nil {
		t.silence = make([]float32, max(t.rate/50, 1)*t.channels)
	}
	for end := t.position(until); t.started && t.end < end; {
		if err := t.append(t.silence[:min(int(end-t.end)*t.channels, len(t.silence))]); err != nil {
			return err
		}
	}
	return nil
}

func (t *audioTape) append(samples []float32) error {
	if len(samples) == 0 {
		return nil
	}
	at := time.Duration(float64(t.end) / float64(t.rate) * float64(time.Second))
	t.end += int64(len(samples) / t.channels)
	return t.write(at, samples)
}

func (t *audioTape) position(at time.Duration) int64 {
	return int64(at.Seconds()*float64(t.rate) + 0.5)
}
