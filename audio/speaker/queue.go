package speaker

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/avsync/avsync/audio"
)

// This file feeds a device that reads for itself and says little of its latency, as oto's does.

const (
	// The device takes half its buffer at a time from the player's, which must hold
	// that much again while it is refilled. Less makes gaps.
	deviceBuffer, playerBuffer = 40 * time.Millisecond, 40 * time.Millisecond
	// queued is the number of blocks kept ready, so that the player never waits for the program.
	queued = 2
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

// queue is the output for such a device.
type queue struct {
	format audio.Format
	device device
	reader reader

	buffers [queued + 2][]byte // those in the queue, one being read and one being filled
	fed     int
	lastFed time.Time
	gain    time.Duration // of the device on real time, lately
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

func newQueue(f audio.Format, openDevice func(audio.Format, io.Reader) (device, error)) (*queue, error) {
	q := &queue{format: f, lastFed: time.Now()}
	q.reader.blocks, q.reader.room = make(chan []byte, queued), make(chan struct{}, queued)
	q.reader.priming.Store(int64(size(f, playerBuffer)))
	for range queued {
		q.reader.room <- struct{}{}
	}
	var err error
	q.device, err = openDevice(f, &q.reader)
	return q, err
}

func (q *queue) ready() chan struct{} { return q.reader.room }

func (q *queue) latency(time.Time) (time.Duration, bool) {
	ahead := length(q.format, int64(q.device.buffered()+len(q.reader.blocks)*size(q.format, Block)))
	// The device has just taken a half, which waits its turn behind a full buffer.
	return ahead + deviceBuffer*3/2, q.gain < maxGain
}

func (q *queue) write(now time.Time, samples []float32) {
	block := &q.buffers[q.fed%len(q.buffers)]
	*block = audio.AppendPCM((*block)[:0], samples, 16)
	q.reader.blocks <- *block
	q.gain = max(q.gain+Block-now.Sub(q.lastFed)*101/100, 0)
	q.fed, q.lastFed = q.fed+1, now
}

func (q *queue) err() error {
	if err := q.device.err(); err != nil {
		return fmt.Errorf("the sound device failed: %w", err)
	}
	if q.gain > patience {
		return errors.New("the sound device does not keep time; it may be ALSA's null device")
	}
	return nil
}

func (q *queue) close() error { return q.device.close() }
