package router

import (
	"maps"
	"time"

	"github.com/avsync/avsync/internal/seen"
)

// Copies tells a packet from later copies of it, which a tree that is being
// repaired can make. The zero value has seen none.
type Copies struct {
	origins map[Origin]*numbers
	sweptAt time.Time
}

type numbers struct {
	seen.Window
	last time.Time // when one was new
}

const (
	// No copy is taken to be under way for this long. Forgetting also lets an origin start its numbers again.
	forgetAfter = 3 * time.Second
	maxOrigins  = 8192
)

// First reports whether a packet has not been seen before. While there are too
// many origins, none from a new one is.
func (c *Copies) First(now time.Time, p *Packet) bool {
	if now.Sub(c.sweptAt) > forgetAfter {
		c.sweptAt = now
		maps.DeleteFunc(c.origins, func(_ Origin, n *numbers) bool { return now.Sub(n.last) > forgetAfter })
	}
	n := c.origins[p.Origin]
	if n == nil {
		if len(c.origins) == maxOrigins {
			return false
		}
		if n = new(numbers); c.origins == nil {
			c.origins = map[Origin]*numbers{}
		}
		c.origins[p.Origin] = n
	}
	fresh := n.Add(p.Seq)
	if fresh {
		n.last = now
	}
	return fresh
}
