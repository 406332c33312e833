package netsim

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/avsync/avsync/transport"
)

// linkCapacity is the number of datagrams that can be on a link at once.
const linkCapacity = 4096

// Link forwards datagrams from one socket to another, in order, each after a
// drawn delay, or not at all if that is negative.
// It runs until ctx ends or a socket fails, and closes both.
func Link(ctx context.Context, in, out transport.Socket, delay func() time.Duration) error {
	type flight struct {
		data []byte
		due  time.Time
	}
	flights := make(chan flight, linkCapacity)
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var reader sync.WaitGroup
	reader.Go(func() {
		buf := make([]byte, transport.MaxDatagram)
		for {
			d, err := in.Read(buf)
			if err != nil {
				fail(err)
				close(flights)
				return
			}
			wait := delay()
			if wait < 0 {
				continue
			}
			select {
			case flights <- flight{bytes.Clone(d.Data), d.Arrival.Add(wait)}:
			default: // a full queue drops, as a router's does
			}
		}
	})
	context.AfterFunc(running, func() { _ = in.Close() })
	for f := range flights {
		select {
		case <-running.Done():
		case <-time.After(time.Until(f.due)):
			if err := out.Write(f.data); err != nil {
				fail(err)
			}
		}
	}
	reader.Wait()
	if err := out.Close(); ctx.Err() != nil {
		return err
	}
	return context.Cause(running)
}
