package dcm

import (
	"encoding/binary"
	"iter"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// This file is how a packet crosses the backbone (4.3.2): by a tree of tunnels between cores, which it carries with it.

// maxListed keeps a distribution list to about 6 KiB. Areas beyond it get nothing.
const maxListed = 1024

// Distribution returns the list of a packet that starts from our area. It must not be changed.
func (n *Node) Distribution(group routing.Group) []byte {
	list, known := n.lists[group]
	if s := n.ranges[rangeOf(group)]; !known && s != nil {
		v := n.view(rangeOf(group))
		areas := v.areas[:min(len(v.areas), maxListed)]
		labelled := slices.DeleteFunc(slices.Clone(areas), func(area linkstate.ID) bool {
			l := s.others[area]
			if l != nil {
				_, known = l.groups[group]
			}
			return l == nil || !known
		})
		if len(labelled) > 0 { // which bounds the lists that are kept
			distance := func(a, b linkstate.ID) time.Duration { return n.distance(n.routes.Level(group.Span()), a, b) }
			if v.spanning == nil {
				v.spanning = span(v.area, areas, distance)
			}
			list = v.spanning.shortest(v.area, labelled, distance).appendList(nil, v.area)
			n.lists[group] = list
		}
	}
	return list
}

// Tunnels gives the areas that a core sends a copy to, and the list of each copy.
func Tunnels(list []byte) iter.Seq2[linkstate.ID, []byte] {
	return func(yield func(linkstate.ID, []byte) bool) {
		for in := wire.NewReader(list); in.Len() > 0; {
			if area, rest := linkstate.ID(in.U32()), in.Bytes(int(in.U16())); in.OK() && !yield(area, rest) {
				return
			}
		}
	}
}

func (n *Node) distance(level *linkstate.Map, a, b linkstate.ID) time.Duration {
	if n.distances[a] == nil {
		n.distances[a] = map[linkstate.ID]time.Duration{}
		for s := range level.From(a) {
			n.distances[a][s.To] = s.Distance
		}
	}
	return n.distances[a][b]
}

// tunnels has the parent of each area of a tree, but for its source.
type tunnels map[linkstate.ID]linkstate.ID

type metric func(a, b linkstate.ID) time.Duration

// shortest is the shortest tunnel heuristic, from a tree that spans all the areas. Its first phase drops
// those that do not help, and its second spans and drops again with those that are left.
func (t tunnels) shortest(source linkstate.ID, labelled []linkstate.ID, distance metric) tunnels {
	return span(source, slices.Sorted(maps.Keys(t.trimmed(labelled))), distance).trimmed(labelled)
}

// span is Prim's algorithm.
func span(source linkstate.ID, areas []linkstate.ID, distance metric) tunnels {
	t, left := tunnels{}, slices.DeleteFunc(slices.Clone(areas), func(a linkstate.ID) bool { return a == source })
	for added := source; len(left) > 0; {
		nearest, least := 0, time.Duration(math.MaxInt64)
		for i, a := range left {
			if t[a] == 0 || distance(added, a) < distance(t[a], a) {
				t[a] = added
			}
			if d := distance(t[a], a); d < least {
				nearest, least = i, d
			}
		}
		added = left[nearest]
		left = slices.Delete(left, nearest, nearest+1)
	}
	return t
}

func (t tunnels) children(of linkstate.ID) []linkstate.ID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(t)), func(a linkstate.ID) bool { return t[a] != of })
}

// trimmed returns the tree of just the areas that have members, and those where the ways to them fork.
// A tunnel follows the shortest path, so it is never longer for passing an area by.
func (t tunnels) trimmed(labelled []linkstate.ID) tunnels {
	uses := map[linkstate.ID]int{} // one for each child that is needed, and two for members
	for _, a := range labelled {
		for add := 2; t[a] != 0; a, add = t[a], 1 {
			if uses[a] += add; uses[a] > add {
				break
			}
		}
	}
	kept := tunnels{}
	for a, count := range uses {
		if count > 1 {
			parent := t[a]
			for uses[parent] == 1 {
				parent = t[parent]
			}
			kept[a] = parent
		}
	}
	return kept
}

// appendList appends each child of an area, with the length of its own list and then that list.
func (t tunnels) appendList(b []byte, of linkstate.ID) []byte {
	for _, child := range t.children(of) {
		start := len(b) + 6
		b = t.appendList(wire.U16(wire.U32(b, child), 0), child)
		binary.BigEndian.PutUint16(b[start-2:], uint16(len(b)-start))
	}
	return b
}
