package avsync

import (
	"context"
	"slices"
	"sync"

	"github.com/avsync/avsync/internal/media"
)

const maxQueuedFrames, maxQueuedBytes = 1024, 32 << 20

// queue holds frames from when they are played until they are read.
type queue struct {
	patient bool // when it is full the writer waits, and nothing is dropped

	mu      sync.Mutex
	changed *sync.Cond
	frames  []Frame
	bytes   int
	dropped int // since the last read
	// broken has the tracks that have lost a frame here since their last key frame.
	broken map[trackID]damage
	err    error // once there will be no more frames
}

// trackID has the codec because the audio and the video of a transport stream share an SSRC.
type trackID struct {
	ssrc  uint32
	codec Codec
}

func (f Frame) track() trackID { return trackID{f.SSRC, f.Codec} }

// damage says whether a track's loss has reached the reader. Until it has, there may be no reader to mend it for.
type damage uint8

const (
	unseen damage = iota + 1
	seen
)

func newQueue(patient bool) *queue {
	q := &queue{patient: patient, broken: map[trackID]damage{}}
	q.changed = sync.NewCond(&q.mu)
	return q
}

func (q *queue) full() bool { return len(q.frames) >= maxQueuedFrames || q.bytes > maxQueuedBytes }

// await waits, with the lock held, until ready reports true or ctx ends.
func (q *queue) await(ctx context.Context, ready func() bool) {
	if ready() {
		return
	}
	defer context.AfterFunc(ctx, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.changed.Broadcast()
	})()
	for !ready() && ctx.Err() == nil {
		q.changed.Wait()
	}
}

func (q *queue) push(ctx context.Context, f Frame) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.await(ctx, func() bool { return !q.patient || !q.full() })
	for q.full() {
		if len(q.broken) == maxQueuedFrames { // most are of tracks that have ended, and the rest will be back with the next drop
			clear(q.broken)
		}
		q.broken[q.shift().track()] = unseen
		q.dropped++
	}
	q.frames, q.bytes = append(q.frames, f), q.bytes+len(f.Data)
	q.changed.Broadcast()
}

func (q *queue) shift() Frame {
	f := q.frames[0]
	q.frames[0], q.frames, q.bytes = Frame{}, q.frames[1:], q.bytes-len(f.Data)
	return f
}

func (q *queue) pop(ctx context.Context) (Frame, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.await(ctx, func() bool { return len(q.frames) > 0 || q.err != nil })
	if err := ctx.Err(); err != nil {
		return Frame{}, err
	}
	if len(q.frames) == 0 {
		return Frame{}, q.err
	}
	f := q.shift()
	if f.Key {
		delete(q.broken, f.track())
	} else if _, broken := q.broken[f.track()]; broken {
		f.Decodable, q.broken[f.track()] = false, seen
	}
	f.Dropped, q.dropped = q.dropped, 0
	q.changed.Broadcast()
	return f, nil
}

// stranded reports whether the reader cannot decode a track for what was dropped here, and has no key frame waiting.
func (q *queue) stranded(ssrc uint32, codec media.Codec) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	id := trackID{ssrc, Codec(codec)}
	return q.broken[id] == seen && !slices.ContainsFunc(q.frames, func(f Frame) bool { return f.Key && f.track() == id })
}

func (q *queue) end(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.err = err
	q.changed.Broadcast()
}
