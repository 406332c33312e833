package topology

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// Tree is a set of links.
type Tree map[Edge]bool

// Sorted returns the links in order.
func (t Tree) Sorted() []Edge {
	return slices.SortedFunc(maps.Keys(t), func(a, b Edge) int { return cmp.Or(a[0]-b[0], a[1]-b[1]) })
}

// Add adds the path from a node back to the start of the paths. It stops where
// that meets a link of the tree, and returns the number of links added.
func (t Tree) Add(p Paths, node int) (added int) {
	for ; p.Back[node] >= 0 && !t[Between(node, p.Back[node])]; node = p.Back[node] {
		t[Between(node, p.Back[node])] = true
		added++
	}
	return added
}

// ShortestPaths returns the tree of the shortest paths from a root to the members.
func (g *Graph) ShortestPaths(root int, members []int) Tree {
	t, paths := Tree{}, g.Paths(root)
	for _, m := range members {
		t.Add(paths, m)
	}
	return t
}

// KMB returns the Steiner tree of Kou, Markowsky and Berman, which costs at most
// twice the least. The members must be connected.
func (g *Graph) KMB(members []int) Tree {
	if len(members) == 0 {
		return Tree{}
	}
	// Prim's algorithm among the members, over the shortest paths between them.
	paths, nearest := Tree{}, map[int]Paths{}
	for next, left := members[0], slices.Clone(members[1:]); len(left) > 0; {
		from := g.Paths(next)
		for _, m := range left {
			if old, ok := nearest[m]; !ok || from.Distance[m] < old.Distance[m] {
				nearest[m] = from
			}
		}
		next = slices.MinFunc(left, func(a, b int) int { return cmp.Compare(nearest[a].Distance[a], nearest[b].Distance[b]) })
		left = slices.DeleteFunc(left, func(m int) bool { return m == next })
		for at, back := next, nearest[next].Back; back[at] >= 0; at = back[at] {
			paths[Between(at, back[at])] = true
		}
	}
	// Those paths may cross, so span them again, and keep only what leads to a member.
	return g.Of(g.span(paths)).ShortestPaths(members[0], members)
}

// span is Kruskal's algorithm.
func (g *Graph) span(links Tree) Tree {
	edges, leader := links.Sorted(), map[int]int{}
	slices.SortStableFunc(edges, func(a, b Edge) int { return cmp.Compare(g.Cost(a), g.Cost(b)) })
	find := func(node int) int {
		for next, ok := leader[node]; ok; next, ok = leader[node] {
			node = next
		}
		return node
	}
	t := Tree{}
	for _, e := range edges {
		if a, b := find(e[0]), find(e[1]); a != b {
			leader[a], t[e] = b, true
		}
	}
	return t
}

// Of returns the graph with only a tree's links.
func (g *Graph) Of(t Tree) *Graph {
	return g.only(func(yield func(Edge, float64) bool) {
		for _, e := range t.Sorted() {
			if !yield(e, g.Cost(e)) {
				return
			}
		}
	})
}

// Metrics are those of Liu 4.3.3.
type Metrics struct {
	Hops float64 `json:"hops"`
	Cost float64 `json:"cost"`
	// Distance is the mean along the tree between members (4.3.12), and Diameter the longest.
	Distance float64 `json:"distance"`
	Diameter float64 `json:"diameter"`
}

// Measure measures a tree. It reports false unless that is one tree, with no loop, that reaches all the members.
func (g *Graph) Measure(t Tree, members []int) (m Metrics, ok bool) {
	sub := g.Of(t)
	for _, cost := range sub.Edges() {
		m.Hops, m.Cost = m.Hops+1, m.Cost+cost
	}
	for _, a := range members {
		distance := sub.Paths(a).Distance
		for _, b := range members {
			m.Distance += distance[b] / float64(len(members)*len(members))
			m.Diameter = max(m.Diameter, distance[b])
		}
		ok = len(slices.DeleteFunc(distance, func(d float64) bool { return math.IsInf(d, 1) })) == len(t)+1
	}
	return m, ok && !math.IsInf(m.Diameter, 1) && !math.IsNaN(m.Cost)
}
