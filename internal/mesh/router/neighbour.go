package router

import (
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/transport/linkstate"
)

const (
	helloInterval = 100 * time.Millisecond
	// A link that fails again within flapWindow is held down, twice as long each time.
	flapWindow, firstHold, maxHold = 30 * time.Second, 500 * time.Millisecond, 8 * time.Second
)

// neighbour is a link to another relay. Each end numbers the link's epochs, and
// the link is up while each hears its own number from the other. So neither
// can lose its state without the other finding out.
type neighbour struct {
	id           linkstate.ID
	ours, theirs uint64
	up           bool
	channel      channel
	meter        meter
	repair       *repair.Link
	watch
	cost   time.Duration // as advertised
	costAt time.Time

	failures         uint64
	failedAt, heldTo time.Time
	hold             time.Duration
}

// greet notices dead neighbours, and sends the others a hello.
func (r *Router) greet() {
	// After a pause of our own, what neighbours have sent may not have been read yet.
	interval := r.cfg.helloInterval()
	paused, deadAfter := r.now.Sub(r.helloAt) > 2*interval, interval*13/2
	r.helloAt = r.now.Add(interval)
	for _, n := range r.neighbours {
		if n.theirs != 0 && r.now.Sub(n.spoke) > deadAfter && !paused {
			r.reset(n)
		}
		r.suspect(n)
		r.sendHello(n)
	}
}

// reset ends an epoch of a link, and lets the other end know by our new number.
func (r *Router) reset(n *neighbour) {
	n.ours, n.theirs = n.ours+1, 0
	r.down(n)
}

func (r *Router) down(n *neighbour) {
	wasUp := n.up
	n.challengeAt = time.Time{}
	n.repair.Reset()
	if n.up, n.channel, n.meter = false, (channel{}), (meter{sent: n.meter.sent}); !wasUp {
		return
	}
	if n.hold = min(max(2*n.hold, firstHold), maxHold); n.failures == 0 || r.now.Sub(n.failedAt) > flapWindow {
		n.hold = 0
	}
	n.failures, n.failedAt, n.heldTo = n.failures+1, r.now, r.now.Add(n.hold)
	// The advert goes first, so that whoever is flushed already knows a way round.
	r.advertise()
	r.linkChanged(n)
}

func (r *Router) linkChanged(n *neighbour) {
	r.out.LinkChanged(n.id, n.up)
	for _, p := range r.protocols {
		p.LinkChanged(r.now, n.id, n.up)
	}
}

// answerAtOnce is a flag of a hello.
const answerAtOnce = 1

func (r *Router) sendHello(n *neighbour) { r.greetAs(n, 0) }

func (r *Router) greetAs(n *neighbour, flags byte) {
	theirs := n.theirs
	if r.now.Before(n.heldTo) {
		theirs = 0
	}
	r.buf = n.meter.appendTo(wire.U64(wire.U64(append(r.buf[:0], helloType), n.ours), theirs), r.now.Sub(r.started))
	r.buf = append(n.repair.Report().Append(r.buf), flags)
	r.out.Send(n.id, r.buf)
}

func (r *Router) receiveHello(n *neighbour, data []byte) bool {
	in := wire.NewReader(data)
	theirs, ours, probe := in.U64(), in.U64(), readProbe(&in)
	if !in.OK() || theirs == 0 {
		return false
	}
	if theirs < n.theirs { // overtaken; or the neighbour's clock went back, and it is about to time out
		return true
	}
	answer := theirs > n.theirs
	if answer {
		r.down(n)
		n.theirs = theirs
	}
	n.hear(r.now)
	if roundTrip := n.meter.add(probe, r.now.Sub(r.started), ours == n.ours); roundTrip > 0 {
		n.repair.Measure(roundTrip)
	}
	report := repair.ReadReport(&in)
	n.repair.Heed(r.now, report)
	n.answers = report.Present()
	answer = answer || n.answers && in.U8()&answerAtOnce != 0
	switch {
	case !n.up && ours == n.ours && !r.now.Before(n.heldTo):
		n.up, n.cost, n.costAt, answer = true, n.meter.rtt, r.now, true
		r.introduce(n)
		r.linkChanged(n)
	case n.up && n.recost(r.now):
		r.advertiseSoon()
	}
	if answer {
		r.sendHello(n)
	}
	return true
}

// recost reports whether the link's cost has changed. Only a change that is large
// and lasts is worth moving routes for.
func (n *neighbour) recost(now time.Time) bool {
	const floor, hold = time.Millisecond, 3 * time.Second
	if (n.meter.rtt - n.cost).Abs() <= max(n.cost/4, floor) {
		n.costAt = now
	}
	if now.Sub(n.costAt) < hold {
		return false
	}
	n.cost, n.costAt = n.meter.rtt, now
	return true
}
