package sender

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/timing/alarm"
	"github.com/avsync/avsync/transport"
)

const (
	progressInterval = 10 * time.Second
	// readBatch is how much of a programme is read at once, so that its reader is seldom woken.
	readBatch = 200 * time.Millisecond
)

// ErrEmpty is the error of a source that ends before its first frame.
var ErrEmpty = errors.New("the input has no sound or pictures in it")

// report is a datagram from a track's RTCP port.
type report struct {
	track   int
	arrival time.Time
	data    []byte
}

// player runs a pacer on the real clock. Whichever goroutine has something for the pacer
// does the work itself, as waking another would cost more than the sending.
type player struct {
	links    []*link
	progress func([]Result)
	alarm    *alarm.Alarm // closed when all is done

	mu         sync.Mutex
	pacer      *pacer
	wanted     sync.Cond // the pacer is hungry, or all is done
	progressAt time.Time
	done       bool
	// err ended the source or the sending. That of a source waits until what came before it has been sent.
	err error
}

// play sends a source. It calls stop, which cancels ctx and so ends a blocked
// read of the source, and closes the links.
func play(ctx context.Context, stop context.CancelFunc, p *pacer, src source.Source, links []*link, progress func([]Result)) error {
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	defer closeAll(links)
	clock, err := alarm.New()
	if err != nil {
		return err
	}
	pl := &player{links: links, progress: progress, alarm: clock, pacer: p, progressAt: time.Now().Add(progressInterval)}
	pl.wanted.L = &pl.mu
	defer context.AfterFunc(ctx, func() { pl.do(func() { pl.finish(nil) }) })()
	readers.Go(func() { pl.readFrames(ctx, src) })
	for i, l := range links {
		readers.Go(func() { readReports(i, l.rtcp, pl.answer) })
	}
	for clock.Wait() {
		pl.do(pl.advance)
	}

	pl.mu.Lock()
	defer pl.mu.Unlock()
	pl.send(p.bye(time.Now()))
	switch {
	case !errors.Is(pl.err, io.EOF):
		return pl.err
	case !p.started():
		return ErrEmpty
	}
	return nil
}

// do runs f with the pacer to itself, unless all is done.
func (pl *player) do(f func()) {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	if !pl.done {
		f()
	}
}

// finish ends the run. The first cause stands.
func (pl *player) finish(cause error) {
	if !pl.done {
		pl.done, pl.err = true, cause
		pl.alarm.Close()
		pl.wanted.Signal()
	}
}

func (pl *player) send(due []datagram) {
	for _, d := range due {
		if err := pl.links[d.track].send(d); err != nil {
			pl.finish(err)
			return
		}
	}
}

// advance sends what is due, and sets the alarm for what is next.
func (pl *player) advance() {
	now := time.Now()
	due, next, done := pl.pacer.poll(now)
	if pl.send(due); done {
		pl.finish(pl.err)
	}
	pl.alarm.Set(next)
	if pl.pacer.hungry(now) {
		pl.wanted.Signal()
	}
	if pl.progress != nil && !now.Before(pl.progressAt) {
		pl.progressAt = now.Add(progressInterval)
		pl.progress(results(pl.pacer, pl.links))
	}
}

func (pl *player) readFrames(ctx context.Context, src source.Source) {
	for pl.awaitHunger() {
		track, frame, err := src.Read()
		if ctx.Err() != nil { // the error of a read that cancelling broke off is no failure
			return
		}
		pl.do(func() {
			if pl.pacer.ended { // the duration has passed during the read
				return
			}
			if pl.err = err; err == nil {
				pl.err = pl.pacer.push(time.Now(), track, frame)
			}
			if pl.err != nil {
				pl.pacer.end()
			}
			pl.advance()
		})
	}
}

// awaitHunger reports whether another frame is wanted. Once woken it lets readBatch more be read than the pacer asks for.
func (pl *player) awaitHunger() bool {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	for !pl.done && !pl.pacer.hungry(time.Now().Add(readBatch)) {
		pl.wanted.Wait()
	}
	return !pl.done
}

func (pl *player) answer(r report) {
	pl.do(func() {
		pl.send(pl.pacer.receive(r.arrival, r.track, r.data))
		pl.advance()
	})
}

// readReports passes on what comes to a track's RTCP port, until that is closed.
func readReports(track int, conn transport.Socket, take func(report)) {
	buf := make([]byte, transport.MaxDatagram)
	for d, err := conn.Read(buf); err == nil; d, err = conn.Read(buf) {
		take(report{track, d.Arrival, bytes.Clone(d.Data)})
	}
}
