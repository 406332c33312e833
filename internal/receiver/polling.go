package receiver

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/timing/alarm"
	"github.com/avsync/avsync/transport"
)

// This file reads the system's own sockets without waking for each datagram. The receiver takes
// them in the order of the kernel's arrival times, so it plays just as it would have.

const (
	// shortNap is a little over a pull of sound, so that the two share a wake. longestNap is
	// for a receiver that only writes files, which hold the times of playing whenever they are written.
	shortNap, longestNap = pullLength + 2*time.Millisecond, 40 * time.Millisecond
	// While packets are being asked for again, a loss must be noticed soon.
	repairNap, repairMemory = 2 * time.Millisecond, 30 * time.Second
	// leastNap lets frames that are due in quick succession share a wake.
	leastNap = time.Millisecond
	// burstRate is the bytes of socket buffer that a key frame may take in a second, on a link of 1 Gbit/s.
	burstRate = 200e6
	// bookkeeping is about what the kernel charges for a datagram beyond its size.
	bookkeeping = 512
)

type polling struct {
	*transport.Poller
	sockets []*socket
	batch   []arrival
	take    func(int, transport.Datagram)
	mixed   bool // the batch is from several sockets
	buffer  int  // the smallest of the sockets'

	// alarm signals due. One of Go's timers would wake two threads, and one of them twice.
	alarm *alarm.Alarm
	due   chan struct{}

	last  time.Time
	bytes int // in the last batch
	// nap is how long the sockets can be left at the rate of the last batch, which is 0 if more is waiting.
	nap time.Duration
}

// newPolling returns nil where the system has no poller.
func newPolling() *polling {
	poller, err := transport.NewPoller()
	if err != nil {
		return nil
	}
	p := &polling{Poller: poller, nap: leastNap, due: make(chan struct{}, 1)}
	if p.alarm, err = alarm.New(); err != nil {
		_ = poller.Close()
		return nil
	}
	go func() {
		for p.alarm.Wait() {
			p.ring()
		}
	}()
	p.take = func(tag int, d transport.Datagram) {
		d.Data, p.bytes = bytes.Clone(d.Data), p.bytes+bookkeeping+len(d.Data)
		p.mixed = p.mixed || len(p.batch) > 0 && p.batch[0].socket != p.sockets[tag]
		p.batch = append(p.batch, arrival{Datagram: d, socket: p.sockets[tag]})
	}
	return p
}

func (p *polling) ring() {
	select {
	case p.due <- struct{}{}:
	default:
	}
}

func (p *polling) close() {
	p.alarm.Close()
	_ = p.Close()
}

// add takes a socket over, if it is the system's own.
func (p *polling) add(s *socket) bool {
	conn, native := s.Socket.(*transport.Conn)
	if p == nil || !native || p.Add(conn, len(p.sockets)) != nil {
		return false
	}
	p.sockets, p.buffer = append(p.sockets, s), min(cmp.Or(p.buffer, s.ReadBuffer()), s.ReadBuffer())
	return true
}

// poll returns what has come by now, in order. It is valid until the next call.
func (p *polling) poll(now time.Time) ([]arrival, error) {
	clear(p.batch)
	p.batch, p.mixed, p.bytes = p.batch[:0], false, 0
	more, err := p.Poll(p.take)
	if p.mixed {
		slices.SortStableFunc(p.batch, func(a, b arrival) int { return a.Arrival.Compare(b.Arrival) })
	}
	if p.nap = min(2*p.nap+time.Millisecond, longestNap); more {
		p.nap = 0
	} else if p.bytes > 0 { // keep three quarters of the buffer free
		p.nap = min(p.nap, 1+time.Duration(float64(min(now.Sub(p.last), time.Second))*float64(p.buffer/4)/float64(p.bytes)))
	}
	p.last = now
	return p.batch, err
}

// sleep sets the alarm, given that there is work at the deadline. It returns any channel that may call for a wake sooner.
func (p *polling) sleep(r *Receiver, now, deadline time.Time) (alert <-chan struct{}) {
	nap := min(p.nap, r.slack)
	if r.bursty {
		nap = min(nap, time.Duration(float64(p.buffer)/burstRate*float64(time.Second)))
	}
	switch wait := max(deadline.Sub(now), leastNap); {
	case p.nap == 0:
		p.ring()
	case wait <= nap || len(p.batch) > 0:
		p.alarm.Set(now.Add(min(wait, nap)))
	default:
		p.alarm.Set(now.Add(wait))
		return p.Alert()
	}
	return nil
}

// measureSlack finds how long a packet can be left unread with nothing played later for it.
// Sound is pulled just after the sockets are read, so it sets no limit.
func (r *Receiver) measureSlack() {
	r.slack, r.bursty = longestNap, false
	for _, s := range r.streams {
		r.bursty = r.bursty || s.format.Kind != media.Audio
		if s.requests.packets > 0 && r.now.Sub(s.requests.last) < repairMemory {
			r.slack = min(r.slack, repairNap)
		}
		switch half := s.buffer.Stats().Delay / 2; {
		case s.sound == nil && r.watched():
			r.slack = min(r.slack, max(half, time.Millisecond))
		case r.asks(s): // a first loss must leave time for its repair
			r.slack = min(r.slack, max(half, shortNap))
		}
	}
}

// watched reports whether frames are taken as they are played. A recording has their times, whenever it is written.
func (r *Receiver) watched() bool { return r.cfg.Tap != nil || r.cfg.Play != nil }
