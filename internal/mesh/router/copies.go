package router

import (
	"maps"
	"net/netip"
	"time"

	"github.com/avsync/avsync/internal/mesh/replaywindow"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

const (
	// No copy is taken to be under way for this long. Forgetting also lets an origin start its numbers again.
	forgetAfter = 3 * time.Second
	// A flow is what one origin sends to one group. Only a fast one needs a wide window.
	maxFlows, maxWideFlows = 1 << 17, 8192
)

// Numbers numbers an origin's packets. Each group has its own count, as each has its own
// tree, and a fast one would leave a slower tree's packets too far behind. The zero value is ready.
type Numbers struct {
	groups           map[netip.Addr]count
	started, sweptAt time.Time
	first            uint64 // of the latest count
}

type count struct {
	seq  uint64
	last time.Duration // since started
}

// Next returns the number of a packet to a group.
func (n *Numbers) Next(now time.Time, group netip.Addr) uint64 {
	if n.groups == nil {
		n.groups, n.started = map[netip.Addr]count{}, now
	}
	at := now.Sub(n.started)
	if now.Sub(n.sweptAt) > forgetAfter {
		n.sweptAt = now
		maps.DeleteFunc(n.groups, func(_ netip.Addr, c count) bool { return at-c.last > forgetAfter })
	}
	c, known := n.groups[group]
	if c.seq++; !known { // a count that starts from the time is above any that was forgotten, or of an earlier run
		n.first = max(n.first+1, uint64(n.started.UnixNano())+uint64(at))
		c.seq = n.first
	}
	if known || len(n.groups) < maxFlows {
		n.groups[group] = count{c.seq, at}
	}
	return c.seq
}

// Copies tells a packet from later copies of it, which a tree that is being
// repaired can make. The zero value has seen none.
type Copies struct {
	flows            map[flowKey]flow
	wide             int
	started, sweptAt time.Time
}

type flowKey struct {
	origin  Origin
	scope   linkstate.ID
	group   [16]byte
	virtual bool
}

func keyOf(origin Origin, group routing.Group) flowKey {
	return flowKey{origin, group.Scope, group.Addr.As16(), group.Virtual}
}

// flow is kept by value, so that one that comes and goes allocates nothing. Its times are since Copies.started.
type flow struct {
	short replaywindow.Short
	wide  *replaywindow.Window // takes over once the short one would cover less than a second
	last  time.Duration        // when a number was new
	// mark is a number that came at markedAt, within the last second.
	mark     uint64
	markedAt time.Duration
	// newest is the highest number, which came from source at newestAt.
	newest   uint64
	source   linkstate.ID
	newestAt time.Duration
}

// head describes a flow by its highest number. It is zero for one that is not known.
type head struct {
	seq     uint64
	source  linkstate.ID
	silence time.Duration // since that came
}

func (f *flow) head(at time.Duration) head {
	return head{f.newest, f.source, at - f.newestAt}
}

func (c *Copies) head(now time.Time, key flowKey) head {
	if f, known := c.flows[key]; known {
		return f.head(now.Sub(c.started))
	}
	return head{}
}

// First reports whether a packet has not been seen before. While there are too
// many flows, none of a new one is.
func (c *Copies) First(now time.Time, origin Origin, group routing.Group, seq uint64) bool {
	fresh, _ := c.add(now, keyOf(origin, group), seq, 0)
	return fresh
}

// add is First for a packet from some relay. It also returns the flow's head as it was before.
func (c *Copies) add(now time.Time, key flowKey, seq uint64, source linkstate.ID) (fresh bool, last head) {
	if c.flows == nil {
		c.flows, c.started = map[flowKey]flow{}, now
	}
	at := now.Sub(c.started)
	if now.Sub(c.sweptAt) > forgetAfter {
		c.sweptAt = now
		c.sweep(at)
	}
	f, known := c.flows[key]
	if !known && len(c.flows) == maxFlows {
		return false, head{}
	}
	if !known || at-f.markedAt > time.Second {
		f.mark, f.markedAt = seq, at
	}
	// A long gap needs the wide window too, so that it can be filled.
	if f.wide == nil && known && seq > min(f.mark, f.newest)+replaywindow.ShortSpan/2 && c.wide < maxWideFlows {
		f.wide = f.short.Widen()
		c.wide++
	}
	fresh = f.wide == nil && f.short.Add(seq) || f.wide != nil && f.wide.Add(seq)
	if fresh {
		f.last = at
	}
	if last = f.head(at); seq > f.newest {
		f.newest, f.source, f.newestAt = seq, source, at
	}
	c.flows[key] = f
	return fresh, last
}

func (c *Copies) sweep(at time.Duration) {
	maps.DeleteFunc(c.flows, func(_ flowKey, f flow) bool {
		idle := at-f.last > forgetAfter
		if idle && f.wide != nil {
			c.wide--
		}
		return idle
	})
}
