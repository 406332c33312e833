package linkstate

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"
)

// Map is a picture of one region, from one of its entries. A link counts only while both of its
// ends advertise it, at the higher of their costs, so paths are the same both ways.
type Map struct {
	region ID
	index  map[ID]int32
	nodes  []node // our own entry is first
	stale  bool   // an advert has come since the paths were found
	leader ID
}

type node struct {
	id     ID
	advert *Advert
	ends   []int32 // the index of each link's far end

	distance time.Duration // negative if it cannot be reached
	next     ID
	// An entry with no advert is outside the region. border is the one inside by which it is nearest, at beyond.
	border ID
	beyond time.Duration
}

// NewMap returns the map of a relay that knows only itself.
func NewMap(self ID) *Map {
	m := &Map{index: map[ID]int32{}}
	m.place(self)
	return m
}

// MapOf returns the map of a network whose links are all known, from each end. The first relay in order is its own.
func MapOf(links map[ID][]Link) *Map {
	ids := slices.Sorted(maps.Keys(links))
	m := NewMap(ids[0])
	for _, id := range ids {
		m.Update(&Advert{Origin: id, Links: cheapest(links[id])})
	}
	return m
}

// place returns the index of a relay, or -1 if there is no room for it.
func (m *Map) place(id ID) int32 {
	i, ok := m.index[id]
	if !ok {
		if len(m.nodes) == MaxEntries {
			return -1
		}
		i, m.stale = int32(len(m.nodes)), true
		m.index[id], m.nodes = i, append(m.nodes, node{id: id})
	}
	return i
}

// Region returns the region that it is a map of.
func (m *Map) Region() ID { return m.region }

// Self returns the entry whose map it is.
func (m *Map) Self() ID { return m.nodes[0].id }

// IsNews reports whether an advert is newer than the last of its origin.
func (m *Map) IsNews(a *Advert) bool {
	last := m.Advert(a.Origin)
	return last == nil || a.Seq > last.Seq || a.Seq == last.Seq && a.Boot > last.Boot
}

// Update keeps an advert if it is news. reshaped
// says that more than costs have changed.
func (m *Map) Update(a *Advert) (fresh, reshaped bool) {
	i := m.place(a.Origin)
	if i < 0 || !m.IsNews(a) {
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

// Reached gives the adverts of the entries that there is a path to.
func (m *Map) Reached() iter.Seq[*Advert] {
	return func(yield func(*Advert) bool) {
		m.survey()
		for i := range m.nodes {
			if n := &m.nodes[i]; n.advert != nil && n.distance >= 0 && !yield(n.advert) {
				return
			}
		}
	}
}

// survey finds the paths, if they may have changed.
func (m *Map) survey() {
	if !m.stale {
		return
	}
	m.stale = false
	for i := range m.nodes {
		m.nodes[i].distance, m.nodes[i].border = -1, 0
	}
	best := &Advert{Origin: m.Self()}
	for v := range m.outward(0) {
		n := &m.nodes[v.node]
		if n.distance, n.next = v.distance, v.next; n.advert == nil {
			continue
		}
		if a := n.advert; a.Manager > best.Manager || a.Manager == best.Manager && a.Origin < best.Origin {
			best = a
		}
		for j, end := range n.ends {
			if d := v.distance + n.advert.Links[j].Cost; end >= 0 && m.nodes[end].advert == nil && (m.nodes[end].border == 0 || d < m.nodes[end].beyond) {
				m.nodes[end].border, m.nodes[end].beyond = n.id, d
			}
		}
	}
	m.leader = best.Origin
}

// Leader returns the entry in reach that is, or holds, the region's manager: the candidate with
// the highest priority, or with none the lowest ID. All agree on it without more messages.
func (m *Map) Leader() ID {
	m.survey()
	return m.leader
}

// wayOut returns the entry by which one outside the region is nearest.
func (m *Map) wayOut(to ID) (border ID, ok bool) {
	m.survey()
	if i, known := m.index[to]; known {
		border = m.nodes[i].border
	}
	return border, border != 0
}

// Path returns the adjacent entry that leads to another, and the round trip to that.
// What leads to our own is 0.
func (m *Map) Path(to ID) (next ID, distance time.Duration, ok bool) {
	m.survey()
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

// Step is the last link of a shortest path.
type Step struct {
	To, Back ID            // Back is 0 at the start
	Distance time.Duration // the round trip of the whole path
}

// From gives the entries that can be reached from one, the nearest first. It does
// no more work than is asked of it.
func (m *Map) From(from ID) iter.Seq[Step] {
	return func(yield func(Step) bool) {
		if start, ok := m.index[from]; ok {
			for v := range m.outward(start) {
				if !yield(Step{m.nodes[v.node].id, v.back, v.distance}) {
					return
				}
			}
		}
	}
}

// Cost returns the round trip of a link, or 0 if there is none.
func (m *Map) Cost(a, b ID) time.Duration {
	i, known := m.index[a]
	j, knownToo := m.index[b]
	if !known || !knownToo {
		return 0
	}
	if there, back := m.nodes[i].costTo(j), m.nodes[j].costTo(i); there > 0 && back > 0 {
		return max(there, back)
	}
	return 0
}

type visit struct {
	node       int32
	next, back ID
	distance   time.Duration
}

// outward is Dijkstra's algorithm.
func (m *Map) outward(start int32) iter.Seq[visit] {
	return func(yield func(visit) bool) {
		var queue timerheap.Heap[visit]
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
					far := visit{end, v.next, n.id, d}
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
