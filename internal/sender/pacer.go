package sender

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/avsync/avsync/transport"
)

// pacer sends each packet at its time on the capture clock.
type pacer struct {
	outputs []*output
	live    bool
	origin  time.Time // of the source's timeline
	queue   []queued  // in order of time
	horizon time.Duration
	ended   error
}

type queued struct {
	output *output
	packet
}

// start sets the capture clock so that it reads at now. Every stream's reports come from it.
func (p *pacer) start(now time.Time, at time.Duration) {
	p.origin = now.Add(-at)
	cname := rand.Text()
	for _, o := range p.outputs {
		o.session = transport.NewSession(now, transport.SessionConfig{
			CNAME: cname, MinInterval: reportInterval, Bandwidth: bandwidth,
			Clock: &transport.MediaClock{Origin: p.origin, Timestamp: o.origin, Rate: o.format.ClockRate},
		})
	}
}

func (p *pacer) run(ctx context.Context, batches <-chan batch) error {
	for {
		var wake <-chan time.Time
		if !p.origin.IsZero() {
			next, err := p.send(time.Now())
			if err != nil {
				return err
			}
			wake = time.After(time.Until(next))
		}
		// A long frame of sound has packets that leave after the next picture, so
		// frames are taken in until the first in the queue is surely the earliest.
		more := batches
		switch {
		case p.ended != nil && len(p.queue) == 0:
			return p.ended
		case p.ended != nil, len(p.queue) > 0 && p.horizon > p.queue[0].at:
			more = nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-wake:
		case b := <-more:
			p.take(b)
		}
	}
}

func (p *pacer) take(b batch) {
	if p.ended = b.err; b.err != nil {
		return
	}
	if p.origin.IsZero() {
		p.start(time.Now(), b.at)
	}
	p.horizon = b.at
	for _, packet := range b.packets {
		p.queue = append(p.queue, queued{b.output, packet})
	}
	slices.SortStableFunc(p.queue, func(a, b queued) int { return cmp.Compare(a.at, b.at) })
}

// send sends the reports and packets that are due, and returns when more will be.
func (p *pacer) send(now time.Time) (next time.Time, _ error) {
	next = now.Add(reportInterval)
	for _, o := range p.outputs {
		report, due := o.session.Poll(now)
		if due.Before(next) {
			next = due
		}
		if report != nil {
			if err := o.rtcp.Write(report); err != nil {
				return next, err
			}
		}
	}
	for ; len(p.queue) > 0; p.queue = p.queue[1:] {
		q := &p.queue[0]
		// A device has paced its frames already.
		if due := p.origin.Add(q.at); !p.live && due.After(now) {
			return slices.MinFunc([]time.Time{next, due}, time.Time.Compare), nil
		}
		q.SSRC = q.output.session.SSRC()
		datagram, err := q.Marshal()
		if err = cmp.Or(err, q.output.rtp.Write(datagram)); err != nil {
			return next, err
		}
		q.output.session.SentRTP(len(q.Payload))
	}
	return next, nil
}
