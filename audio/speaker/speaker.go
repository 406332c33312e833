// Package speaker plays sound on one of the system's outputs.
//
// On Linux it talks to PulseAudio or PipeWire, in pure Go, and knows to a fraction of a millisecond
// when each sample is heard. On Windows and macOS it uses oto, as it does for ALSA with cgo and the
// build tag alsa. oto does not report the device's latency.
package speaker

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/avsync/avsync/audio"
)

// Block is the length of the sound that [Speaker.Feed] pulls.
const Block = 10 * time.Millisecond

// A device that takes nothing for this long, or gains this much on real time, is of no use.
const patience = 2 * time.Second

// output takes blocks of sound at its own pace.
type output interface {
	// ready has a value for each block that there is room for.
	ready() chan struct{}
	// latency returns how long the next block will take to be heard, or false if it should be silence.
	latency(now time.Time) (time.Duration, bool)
	write(now time.Time, samples []float32)
	err() error
	close() error
}

// Speaker is an open output. Its methods are for one goroutine.
type Speaker struct {
	format  audio.Format
	output  output
	samples []float32

	lastFed, checked, waitFrom time.Time
}

// Config chooses an output. The zero value is the system's default.
type Config struct {
	// Device names a sink of PulseAudio or PipeWire. The default is $PULSE_SINK, or else the server's.
	Device string
	// Warn, if not nil, is told when the sound server or the sink goes, and when it is back. It is called from [Speaker.Feed].
	Warn func(string)
}

// Open opens the default output. oto allows that once in a process.
func Open(f audio.Format) (*Speaker, error) { return Config{}.Open(f) }

// Open opens an output.
func (c Config) Open(f audio.Format) (*Speaker, error) {
	if openOto != nil && c.Device == "" {
		return open(f, func() (output, error) { return newQueue(f, openOto) })
	}
	return open(f, func() (output, error) { return openPulse(f, c) })
}

func open(f audio.Format, openOutput func() (output, error)) (*Speaker, error) {
	if err := f.Validate(); err != nil {
		return nil, fmt.Errorf("no sound: %w", err)
	}
	if f.Channels > 2 {
		return nil, fmt.Errorf("no sound: a speaker has 1 or 2 channels, not %d", f.Channels)
	}
	out, err := openOutput()
	if err != nil {
		return nil, fmt.Errorf("no sound: %w", err)
	}
	return &Speaker{format: f, output: out, samples: make([]float32, size(f, Block)/2), lastFed: time.Now()}, nil
}

// size returns the bytes in some length of sound.
func size(f audio.Format, d time.Duration) int {
	return int(d*time.Duration(f.Rate)/time.Second) * f.Channels * 2
}

// length returns how long some bytes of sound last.
func length(f audio.Format, bytes int64) time.Duration {
	second := int64(size(f, time.Second))
	return time.Duration(bytes/second)*time.Second + time.Duration(bytes%second)*time.Second/time.Duration(second)
}

// Ready gives a value each time that there is room for a block. Call [Speaker.Feed] once for each.
func (s *Speaker) Ready() <-chan struct{} { return s.output.ready() }

// Feed pulls a block from src, which must have the speaker's format, and tells it
// how long that will take to be heard.
func (s *Speaker) Feed(src audio.Source) {
	s.lastFed = time.Now()
	if latency, ok := s.output.latency(s.lastFed); ok {
		src.Pull(s.lastFed, latency, s.samples)
	} else {
		clear(s.samples)
	}
	s.output.write(s.lastFed, s.samples)
}

// Err returns why the speaker is no longer of use, or nil. Call it a few times a second.
func (s *Speaker) Err() error {
	now := time.Now()
	if now.Sub(s.checked) > patience/2 { // the whole process may have been stopped
		s.waitFrom = now
	}
	s.checked = now
	if err := s.output.err(); err != nil {
		return err
	}
	if len(s.output.ready()) == 0 && min(now.Sub(s.lastFed), now.Sub(s.waitFrom)) > patience {
		return errors.New("the sound device has stopped taking sound")
	}
	return nil
}

// Play feeds the speaker from src until ctx ends or the device fails.
func (s *Speaker) Play(ctx context.Context, src audio.Source) error {
	if src.Format() != s.format {
		return fmt.Errorf("the sound is %+v and the speaker %+v; set Config.Output, or use a Mixer", src.Format(), s.format)
	}
	check := time.NewTicker(patience / 8)
	defer check.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.Ready():
			s.Feed(src)
		case <-check.C:
			if err := s.Err(); err != nil {
				return err
			}
		}
	}
}

// Close stops the sound.
func (s *Speaker) Close() error { return s.output.close() }
