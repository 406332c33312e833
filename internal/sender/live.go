package sender

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/transport"
)

const progressInterval = 10 * time.Second

// ErrEmpty is the error of a source that ends before its first frame.
var ErrEmpty = errors.New("the input has no sound or pictures in it")

// reading is the result of one read of the source.
type reading struct {
	track int
	frame media.Frame
	err   error
}

// report is a datagram from a track's RTCP port.
type report struct {
	track   int
	arrival time.Time
	data    []byte
}

// play runs the pacer on the real clock. It calls stop, which cancels ctx and
// so ends a blocked read of the source, and closes the links.
func play(ctx context.Context, stop context.CancelFunc, p *pacer, src source.Source, links []*link, progress func([]Result)) error {
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	frames, reports := make(chan reading), make(chan report)
	readers.Go(func() { readFrames(ctx, src, frames) })
	defer closeAll(links)
	for i, l := range links {
		readers.Go(func() { readReports(ctx, i, l.rtcp, reports) })
	}
	send := func(due []datagram) error {
		for _, d := range due {
			if err := links[d.track].send(d); err != nil {
				return err
			}
		}
		return nil
	}

	err := pace(ctx, p, frames, reports, send, func() {
		if progress != nil {
			progress(results(p, links))
		}
	})
	_ = send(p.bye(time.Now())) // it fails only if pace did, in the same way
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !p.started():
		return ErrEmpty
	}
	return nil
}

// pace returns the error that ended the source, which may be [io.EOF].
func pace(ctx context.Context, p *pacer, frames <-chan reading, reports <-chan report, send func([]datagram) error, progress func()) error {
	var failure error // kept until what came before it has been sent
	timer := time.NewTimer(never)
	defer timer.Stop()
	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	for {
		wanted := frames
		if !p.hungry(time.Now()) {
			wanted = nil
		}
		select {
		case <-ctx.Done():
			return nil
		case <-timer.C:
		case <-ticker.C:
			progress()
		case r := <-reports:
			if err := send(p.receive(r.arrival, r.track, r.data)); err != nil {
				return err
			}
		case r := <-wanted:
			if failure = r.err; failure == nil {
				failure = p.push(time.Now(), r.track, r.frame)
			}
			if failure != nil {
				p.end()
			}
		}
		due, next, done := p.poll(time.Now())
		if err := send(due); err != nil {
			return err
		}
		if done {
			return failure
		}
		timer.Reset(time.Until(next))
	}
}

func readFrames(ctx context.Context, src source.Source, frames chan<- reading) {
	for {
		track, frame, err := src.Read()
		if !deliver(ctx, frames, reading{track, frame, err}) || err != nil {
			return
		}
	}
}

func readReports(ctx context.Context, track int, conn transport.Socket, reports chan<- report) {
	buf := make([]byte, transport.MaxDatagram)
	for {
		d, err := conn.Read(buf)
		if err != nil || !deliver(ctx, reports, report{track, d.Arrival, bytes.Clone(d.Data)}) {
			return
		}
	}
}

// deliver sends v unless ctx is cancelled. That is looked at first, as the error
// of a read that cancelling broke off is no failure.
func deliver[T reading | report](ctx context.Context, c chan<- T, v T) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case c <- v:
		return true
	case <-ctx.Done():
		return false
	}
}
