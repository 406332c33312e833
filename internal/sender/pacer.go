package sender

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/avsync/avsync/internal/media"
)

const (
	// readAhead is how early frames are read, so that a slow read delays none.
	// The slowest is a restart of ffmpeg, where a converted file loops.
	readAhead = time.Second
	// liveLead is how far a live source may run ahead of our clock. A device
	// does by its backlog at the start; a generator would without end.
	liveLead = 2 * time.Second
	// maxQueued bounds the packets read ahead when frame times stand still.
	maxQueued = 1 << 14
	// linger lets the last packets be played before BYE, at which ffmpeg stops.
	linger = 250 * time.Millisecond

	never = time.Duration(math.MaxInt64)
)

// datagram is something to send to a track's RTP port, or to its RTCP port.
type datagram struct {
	track   int
	control bool
	offset  int // of a repair's port from the RTP port
	data    []byte
}

// pacer decides what is sent when. It does no I/O: push frames while it is
// hungry, and poll it after that and whenever it asks.
type pacer struct {
	tracks []*track
	live   bool          // the source sets the pace
	limit  time.Duration // how much of the programme to send
	rand   *rand.Rand

	start    time.Time     // when the first frame came; zero before that
	first    time.Duration // its DTS, from which programme times count
	reached  time.Duration // the latest DTS
	ended    bool          // no more frames are wanted
	slip     time.Duration // how far stalls have set the programme back
	lastSent time.Time
}

// newPacer sends for the given duration, or to the end if that is 0.
func newPacer(formats []media.Format, live bool, duration time.Duration, r *rand.Rand) (*pacer, error) {
	p := &pacer{live: live, limit: never, rand: r}
	if duration > 0 {
		p.limit = duration
	}
	for _, f := range formats {
		c, err := newCutter(f, live)
		if err != nil {
			return nil, err
		}
		p.tracks = append(p.tracks, &track{format: f, cutter: c})
	}
	return p, nil
}

func (p *pacer) started() bool { return !p.start.IsZero() }

// at returns when a programme time is due.
func (p *pacer) at(t time.Duration) time.Time {
	if p.live {
		t -= liveLead
	}
	return p.start.Add(p.slip).Add(t)
}

func (p *pacer) hungry(now time.Time) bool {
	queued := 0
	for _, t := range p.tracks {
		queued += len(t.queue)
	}
	return !p.ended && queued < maxQueued && (!p.started() || !now.Before(p.at(p.reached-readAhead)))
}

// push takes the next frame in decode order. The first one starts the capture
// clock, which every track's timestamps and sender reports are read from.
func (p *pacer) push(now time.Time, index int, f media.Frame) error {
	if !p.started() {
		p.start, p.first = now, f.DTS
		cname := fmt.Sprintf("%016x%08x", p.rand.Uint64(), p.rand.Uint32())
		for i, t := range p.tracks {
			t.start(now, i, cname, p.rand)
		}
	}
	f.PTS, f.DTS = f.PTS-p.first, f.DTS-p.first
	if f.DTS >= p.limit {
		p.end()
		return nil
	}
	p.reached = max(p.reached, f.DTS)
	p.flush(p.reached)

	t := p.tracks[index]
	packets, err := t.cutter.cut(f)
	if err != nil {
		return t.skip(err)
	}
	t.refusals = 0
	p.enqueue(t, packets)
	return nil
}

// end says that no more frames will come.
func (p *pacer) end() {
	p.ended = true
	p.flush(never)
}

func (p *pacer) flush(reached time.Duration) {
	for _, t := range p.tracks {
		p.enqueue(t, t.cutter.flush(reached))
	}
}

func (p *pacer) enqueue(t *track, packets []packet) {
	for _, packet := range packets {
		// Sound can stop anywhere, but a picture that was begun is finished.
		if packet.due < p.limit || t.format.Kind == media.Video {
			t.queue = append(t.queue, packet)
		}
	}
}

// poll returns what is due and when to poll again. It is done when everything
// has been sent.
func (p *pacer) poll(now time.Time) (due []datagram, next time.Time, done bool) {
	next = now.Add(reportInterval)
	if !p.started() {
		return nil, next, p.ended
	}
	if !p.live {
		p.absorbStall(now)
	} else if now.Sub(p.start)-readAhead > p.limit {
		p.end() // the device has stopped delivering
	}
	wake := func(at time.Time) {
		if at.Before(next) {
			next = at
		}
	}
	for _, t := range p.tracks {
		report, at := t.session.Poll(now)
		if wake(at); report != nil {
			due = append(due, t.repairer.report(now, report))
		}
	}
	done = p.ended
	for _, t := range p.tracks {
		for len(t.queue) > 0 && !now.Before(p.at(t.queue[0].due)) {
			due, p.lastSent = t.repairer.send(due, now, t.pop(p.slip)), now
		}
		if len(t.queue) > 0 {
			wake(p.at(t.queue[0].due))
			done = false
		}
	}
	if read := p.at(p.reached - readAhead); !p.ended && read.After(now) {
		wake(read)
	}
	if leave := p.lastSent.Add(linger); done && now.Before(leave) {
		wake(leave)
		done = false
	}
	return due, next, done
}

// absorbStall carries on from where we were after a stall, such as a suspended
// process, as catching up would flood the network with what is too late to
// play. Receivers see a gap in the timestamps. Whole seconds are a whole number
// of ticks at any rate, so the tracks stay exactly in step.
func (p *pacer) absorbStall(now time.Time) {
	for _, t := range p.tracks {
		if len(t.queue) > 0 {
			p.slip += max(now.Sub(p.at(t.queue[0].due)), 0).Truncate(time.Second)
		}
	}
}

// receive takes a datagram from a track's RTCP port, and returns the packets to send again.
func (p *pacer) receive(arrival time.Time, index int, data []byte) []datagram {
	if !p.started() {
		return nil
	}
	t := p.tracks[index]
	control, err := t.session.ReceiveRTCP(arrival, data)
	if err != nil {
		t.Malformed++
	}
	return t.repairer.answer(arrival, control.NACKs)
}

// bye returns the last datagrams to send.
func (p *pacer) bye(now time.Time) []datagram {
	if !p.started() {
		return nil
	}
	var last []datagram
	for i, t := range p.tracks {
		if data := t.session.Bye(now); data != nil {
			last = append(last, datagram{track: i, control: true, data: data})
		}
	}
	return last
}
