package linkstate

import (
	"iter"
	"time"

	"github.com/avsync/avsync/internal/agenda"
)

// Map is one relay's picture of the network. A link counts only while both of its
// ends advertise it, at the higher of their costs, so paths are the same both ways.
type Map struct {
	index map[ID]int32
	nodes []node // the relay itself is first
	stale bool   // an advert has come since the paths were found
}

type node struct {
	id     ID
	advert *Advert
	ends   []int32 // the index of each link's far end

	distance time.Duration // negative if it cannot be reached
	next     ID
}

// NewMap returns the map of a relay that knows only itself.
func NewMap(self ID) *Map {
	m := &Map{index: map[ID]int32{}}
	m.place(self)
	return m
}

// place returns the index of a relay, or -1 if there is no room for it.
func (m *Map) place(id ID) int32 {
	i, ok := m.index[id]
	if !ok {
		if len(m.nodes) == MaxRelays {
			return -1
		}
		i, m.stale = int32(len(m.nodes)), true
		m.index[id], m.nodes = i, append(m.nodes, node{id: id})
	}
	return i
}

// Self returns the relay whose map it is.
func (m *Map) Self() ID { return m.nodes[0].id }

// Update keeps an advert if it is newer than the last from its relay. reshaped
// says that more than costs have changed.
func (m *Map) Update(a *Advert) (fresh, reshaped bool) {
	i := m.place(a.Origin)
	if i < 0 || m.nodes[i].advert != nil && a.Seq <= m.nodes[i].advert.Seq {
		return false, false
	}
	if reshaped = m.nodes[i].advert == nil || !a.sameShape(m.nodes[i].advert); reshaped {
		ends := make([]int32, len(a.Links))
		for j, l := range a.Links {
			ends[j] = m.place(l.To)
		}
		m.nodes[i].ends = ends
	}
	m.nodes[i].advert, m.stale = a, true
	return true, reshaped
}

// Advert returns the last advert of a relay, or nil.
func (m *Map) Advert(id ID) *Advert {
	if i, ok := m.index[id]; ok {
		return m.nodes[i].advert
	}
	return nil
}

// Adverts gives the last advert of every relay that has ever been heard of.
func (m *Map) Adverts() iter.Seq[*Advert] {
	return func(yield func(*Advert) bool) {
		for i := range m.nodes {
			if a := m.nodes[i].advert; a != nil && !yield(a) {
				return
			}
		}
	}
}

// Path returns the neighbour that leads to a relay, and the round trip to it.
// The neighbour that leads to the relay itself is 0.
func (m *Map) Path(to ID) (next ID, distance time.Duration, ok bool) {
	if m.stale {
		m.stale = false
		for i := range m.nodes {
			m.nodes[i].distance = -1
		}
		for v := range m.outward(0) {
			m.nodes[v.node].distance, m.nodes[v.node].next = v.distance, v.next
		}
	}
	i, ok := m.index[to]
	if !ok || m.nodes[i].distance < 0 {
		return 0, 0, false
	}
	return m.nodes[i].next, m.nodes[i].distance, true
}

// Reaches reports whether there is a path to a relay.
func (m *Map) Reaches(to ID) bool {
	_, _, ok := m.Path(to)
	return ok
}

// From gives the relays that can be reached from one, and the round trip to
// each, the nearest first. It does no more work than is asked of it.
func (m *Map) From(from ID) iter.Seq2[ID, time.Duration] {
	return func(yield func(ID, time.Duration) bool) {
		if start, ok := m.index[from]; ok {
			for v := range m.outward(start) {
				if !yield(m.nodes[v.node].id, v.distance) {
					return
				}
			}
		}
	}
}

type visit struct {
	node     int32
	next     ID
	distance time.Duration
}

// outward is Dijkstra's algorithm.
func (m *Map) outward(start int32) iter.Seq[visit] {
	return func(yield func(visit) bool) {
		var queue agenda.Heap[visit]
		best := make([]time.Duration, len(m.nodes)) // 0 until reached
		best[start] = -1
		for v, ok := (visit{node: start}), true; ok; v, ok = queue.Pop() {
			if v.node != start && v.distance > best[v.node] {
				continue
			}
			if !yield(v) {
				return
			}
			n := &m.nodes[v.node]
			for j, end := range n.ends {
				if end < 0 {
					continue
				}
				back := m.nodes[end].costTo(v.node)
				if d := v.distance + max(n.advert.Links[j].Cost, back); back > 0 && (best[end] == 0 || d < best[end]) {
					far := visit{end, v.next, d}
					if best[end] = d; v.node == start {
						far.next = m.nodes[end].id
					}
					queue.Push(d, far)
				}
			}
		}
	}
}

func (n *node) costTo(end int32) time.Duration {
	for j, e := range n.ends {
		if e == end {
			return n.advert.Links[j].Cost
		}
	}
	return 0
}
