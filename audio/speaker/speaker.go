// Package speaker plays sound on the system's default output, through oto.
//
// On Linux and the BSDs it needs cgo, ALSA's headers and the build tag alsa.
// Without them [Open] fails, and says so.
package speaker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/avsync/avsync/audio"
)

// Block is the length of the sound that [Speaker.Feed] pulls.
const Block = 10 * time.Millisecond

const (
	// The device takes half its buffer at a time from the player's, which must hold
	// that much again while it is refilled. Less makes gaps.
	deviceBuffer, playerBuffer = 40 * time.Millisecond, 40 * time.Millisecond
	// queued is the number of blocks kept ready, so that the player never waits for the program.
	queued = 2
	// A device that takes nothing for this long, or gains this much on real time, is of no use.
	patience = 2 * time.Second
	// One that has gained maxGain is given silence, as the sound for it has not come yet.
	maxGain = 200 * time.Millisecond
)

// device is a sound card that reads 16-bit samples from an [io.Reader].
type device interface {
	// buffered returns the bytes that have been read and not yet given to the hardware.
	buffered() int
	err() error
	close() error
}

// Speaker is an open output. Its methods are for one goroutine.
type Speaker struct {
	format audio.Format
	device device
	reader reader

	samples           []float32
	buffers           [queued + 2][]byte // those in the queue, one being read and one being filled
	fed               int
	lastFed           time.Time
	checked, waitFrom time.Time
	gain              time.Duration // of the device on real time, lately
}

// reader is the device's side of the queue. It never waits.
type reader struct {
	blocks  chan []byte
	room    chan struct{} // has a token for each free place in blocks
	priming atomic.Int64  // bytes of silence to give first
	rest    []byte
}

func (r *reader) Read(p []byte) (int, error) {
	if n := min(int(r.priming.Load()), len(p)); n > 0 { // oto spins until its buffer has been filled once
		r.priming.Add(int64(-n))
		clear(p[:n])
		return n, nil
	}
	if len(r.rest) == 0 {
		select {
		case r.rest = <-r.blocks:
			r.room <- struct{}{}
		default:
		}
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// Open opens the output. oto allows that once in a process.
func Open(f audio.Format) (*Speaker, error) { return open(f, openDevice) }

func open(f audio.Format, openDevice func(audio.Format, io.Reader) (device, error)) (*Speaker, error) {
	if err := f.Validate(); err != nil {
		return nil, fmt.Errorf("no sound: %w", err)
	}
	if f.Channels > 2 {
		return nil, fmt.Errorf("no sound: a speaker has 1 or 2 channels, not %d", f.Channels)
	}
	s := &Speaker{format: f, samples: make([]float32, size(f, Block)/2), lastFed: time.Now()}
	s.reader.blocks, s.reader.room = make(chan []byte, queued), make(chan struct{}, queued)
	s.reader.priming.Store(int64(size(f, playerBuffer)))
	for range queued {
		s.reader.room <- struct{}{}
	}
	var err error
	if s.device, err = openDevice(f, &s.reader); err != nil {
		return nil, fmt.Errorf("no sound: %w", err)
	}
	return s, nil
}

// size returns the bytes in some length of sound.
func size(f audio.Format, d time.Duration) int {
	return int(d*time.Duration(f.Rate)/time.Second) * f.Channels * 2
}

// Ready gives a value each time that there is room for a block. Call [Speaker.Feed] once for each.
func (s *Speaker) Ready() <-chan struct{} { return s.reader.room }

// Feed pulls a block from src, which must have the speaker's format, and tells it
// how long that will take to be heard. What the hardware adds is not known.
func (s *Speaker) Feed(src audio.Source) {
	now, second := time.Now(), time.Duration(size(s.format, time.Second))
	ahead := time.Duration(s.device.buffered()+len(s.reader.blocks)*2*len(s.samples)) * time.Second / second
	// The device has just taken a half, which waits its turn behind a full buffer.
	if s.gain < maxGain {
		src.Pull(now, ahead+deviceBuffer*3/2, s.samples)
	} else {
		clear(s.samples)
	}

	block := &s.buffers[s.fed%len(s.buffers)]
	*block = audio.AppendPCM((*block)[:0], s.samples, 16)
	s.reader.blocks <- *block
	s.gain = max(s.gain+Block-now.Sub(s.lastFed)*101/100, 0)
	s.fed, s.lastFed = s.fed+1, now
}

// Err returns why the speaker is no longer of use, or nil. Call it a few times a second.
func (s *Speaker) Err() error {
	now := time.Now()
	if now.Sub(s.checked) > patience/2 { // the whole process may have been stopped
		s.waitFrom = now
	}
	s.checked = now
	switch err := s.device.err(); {
	case err != nil:
		return fmt.Errorf("the sound device failed: %w", err)
	case s.gain > patience:
		return errors.New("the sound device does not keep time; it may be ALSA's null device")
	case len(s.reader.room) == 0 && min(now.Sub(s.lastFed), now.Sub(s.waitFrom)) > patience:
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
func (s *Speaker) Close() error { return s.device.close() }
