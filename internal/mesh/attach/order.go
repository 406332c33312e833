package attach

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/replaywindow"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/timing/timerheap"
)

const (
	// Beyond maxOrderedFlows, or maxHeldBytes, packets do not wait.
	maxOrderedFlows, maxHeldBytes = 1 << 16, 16 << 20
	// heldOverhead is counted for each packet, so that tiny ones are bounded too.
	heldOverhead = 256
	// A flow is forgotten after flowLifetime without a packet. No repair comes later than that.
	flowLifetime = router.MaxRecall + time.Second
)

// lanOrder puts each flow's packets back in order for the LAN, whose devices may not expect repairs.
type lanOrder struct {
	send      func(*router.Packet)
	flows     map[lanKey]*lanFlow
	timers    timerheap.Timers[*lanFlow]
	heldBytes int
	spare     [][]byte // the memory of payloads that have been sent
	late      uint64
}

type lanKey struct {
	origin router.Origin
	group  netip.Addr
}

type lanFlow struct {
	lanKey
	next          uint64
	held          []heldPacket // in order
	heard, wakeAt time.Time
}

type heldPacket struct {
	router.Packet
	until time.Time
}

// add sends a packet, or holds it for up to wait if one before it is missing. One that has been passed over is dropped.
func (o *lanOrder) add(now time.Time, p *router.Packet, wait time.Duration) {
	key := lanKey{p.Origin, p.Group.Addr}
	if wait == 0 || len(o.flows) == maxOrderedFlows && o.flows[key] == nil {
		o.send(p)
		return
	}
	f := o.flows[key]
	if f == nil {
		f = &lanFlow{lanKey: key, next: p.Seq}
		o.flows[key] = f
		o.wake(f, now.Add(flowLifetime))
	}
	switch f.heard = now; {
	case p.Seq < f.next && f.next-p.Seq <= replaywindow.Span:
		o.late++
		return
	case p.Seq-f.next > replaywindow.Span: // its origin has started again
		o.release(f, len(f.held))
		fallthrough
	case p.Seq == f.next:
		o.send(p)
		f.next = p.Seq + 1
		o.release(f, 0)
		return
	}
	held := heldPacket{*p, now.Add(min(wait, router.MaxRecall))} // so that it does not outlast its flow
	held.Payload = nil
	if last := len(o.spare) - 1; last >= 0 {
		held.Payload, o.spare = o.spare[last], o.spare[:last]
	}
	held.Payload = append(held.Payload, p.Payload...)
	i, _ := slices.BinarySearchFunc(f.held, p.Seq, func(h heldPacket, seq uint64) int { return cmp.Compare(h.Seq, seq) })
	f.held = slices.Insert(f.held, i, held)
	if o.heldBytes += cap(held.Payload) + heldOverhead; o.heldBytes > maxHeldBytes {
		o.release(f, len(f.held))
	}
	o.wake(f, held.until)
}

// release sends the first count of a flow's held packets, and those that then follow with no hole.
func (o *lanOrder) release(f *lanFlow, count int) {
	const maxSpare = 512
	sent := 0
	for ; sent < len(f.held) && (sent < count || f.held[sent].Seq == f.next); sent++ {
		p := &f.held[sent].Packet
		o.send(p)
		f.next, o.heldBytes = p.Seq+1, o.heldBytes-cap(p.Payload)-heldOverhead
		if len(o.spare) < maxSpare {
			o.spare = append(o.spare, p.Payload[:0])
		}
	}
	f.held = slices.Delete(f.held, 0, sent)
}

func (o *lanOrder) wake(f *lanFlow, at time.Time) {
	if f.wakeAt.IsZero() || at.Before(f.wakeAt) {
		f.wakeAt = at
		o.timers.Add(at, f)
	}
}

// advance sends what has waited long enough, and forgets the flows that have ended.
func (o *lanOrder) advance(now time.Time) {
	for f, at, ok := o.timers.Take(now); ok; f, at, ok = o.timers.Take(now) {
		if !at.Equal(f.wakeAt) {
			continue
		}
		overdue := 0
		for i := range f.held {
			if !now.Before(f.held[i].until) {
				overdue = i + 1
			}
		}
		o.release(f, overdue)
		next := f.heard.Add(flowLifetime)
		for i := range f.held {
			next = timerheap.Earliest(next, f.held[i].until)
		}
		if f.wakeAt = (time.Time{}); next.After(now) {
			o.wake(f, next)
		} else {
			delete(o.flows, f.lanKey)
		}
	}
}
