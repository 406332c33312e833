// Package topology reads and generates networks, and finds reference trees in them.
//
// It is for those who compare multicast routing on their own networks.
package topology

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/timing/timerheap"

	"github.com/avsync/avsync/transport/linkstate"
)

// Graph is an undirected network. Its nodes are numbered from 0.
type Graph struct {
	Name  string
	Nodes []Node
	// Terminals are the members that the file names, if it does.
	Terminals []int
	// Placed is set if the nodes' coordinates mean something.
	Placed bool
	// Regions has the region that each region is in, if the graph is divided. Region 0 is the whole.
	Regions []int
}

// Node is one relay.
type Node struct {
	// ID is its name in the file.
	ID     string
	X, Y   float64
	Region int // that it is directly in
	Links  []Link
}

// Link leads to a neighbour. Its cost is above 0.
type Link struct {
	To   int
	Cost float64
}

// Edge is a link by its two ends, the lower first.
type Edge [2]int

// Between returns the edge with these ends.
func Between(a, b int) Edge { return Edge{min(a, b), max(a, b)} }

// Connect adds a link. Of parallel links the cheapest is kept, and a loop is not.
func (g *Graph) Connect(a, b int, cost float64) {
	if a == b {
		return
	}
	for _, end := range []Edge{{a, b}, {b, a}} {
		links := &g.Nodes[end[0]].Links
		if i := slices.IndexFunc(*links, func(l Link) bool { return l.To == end[1] }); i >= 0 {
			(*links)[i].Cost = min((*links)[i].Cost, cost)
		} else {
			*links = append(*links, Link{end[1], cost})
		}
	}
}

// Edges gives each link once, with its cost.
func (g *Graph) Edges() iter.Seq2[Edge, float64] {
	return func(yield func(Edge, float64) bool) {
		for a, n := range g.Nodes {
			for _, l := range n.Links {
				if a < l.To && !yield(Edge{a, l.To}, l.Cost) {
					return
				}
			}
		}
	}
}

// Cost returns that of a link, or NaN if there is none.
func (g *Graph) Cost(e Edge) float64 {
	for _, l := range g.Nodes[e[0]].Links {
		if l.To == e[1] {
			return l.Cost
		}
	}
	return math.NaN()
}

// Find returns the node with an ID, or -1.
func (g *Graph) Find(id string) int {
	return slices.IndexFunc(g.Nodes, func(n Node) bool { return n.ID == id })
}

// only returns a graph of the same nodes with some links.
func (g *Graph) only(edges iter.Seq2[Edge, float64]) *Graph {
	sub := *g
	sub.Nodes = slices.Clone(g.Nodes)
	for i := range sub.Nodes {
		sub.Nodes[i].Links = nil
	}
	for e, cost := range edges {
		sub.Connect(e[0], e[1], cost)
	}
	return &sub
}

// ByHops returns the graph with every link costing 1.
func (g *Graph) ByHops() *Graph {
	return g.only(func(yield func(Edge, float64) bool) {
		for e := range g.Edges() {
			if !yield(e, 1) {
				return
			}
		}
	})
}

// Paths is the shortest paths from one node.
type Paths struct {
	// Distance is infinite for a node that cannot be reached.
	Distance []float64
	// Back is the node before each on its path, or -1.
	Back []int
}

// Paths is Dijkstra's algorithm.
func (g *Graph) Paths(from int) Paths {
	p := Paths{slices.Repeat([]float64{math.Inf(1)}, len(g.Nodes)), slices.Repeat([]int{-1}, len(g.Nodes))}
	p.Distance[from] = 0
	var queue timerheap.Heap[Link]
	for at, ok := (Link{To: from}), true; ok; at, ok = queue.Pop() {
		if at.Cost > p.Distance[at.To] {
			continue
		}
		for _, l := range g.Nodes[at.To].Links {
			if d := at.Cost + l.Cost; d < p.Distance[l.To] {
				p.Distance[l.To], p.Back[l.To] = d, at.To
				queue.Push(time.Duration(math.Float64bits(d)), Link{l.To, d}) // positive floats are in the order of their bits
			}
		}
	}
	return p
}

// Largest returns the nodes of the largest connected part.
func (g *Graph) Largest() (largest []int) {
	counted := make([]bool, len(g.Nodes))
	for start := range g.Nodes {
		if counted[start] {
			continue
		}
		var part []int
		for i, d := range g.Paths(start).Distance {
			if !math.IsInf(d, 1) {
				counted[i], part = true, append(part, i)
			}
		}
		if len(part) > len(largest) {
			largest = part
		}
	}
	return largest
}

// Central returns some nodes in the order of their total distance to the others, the least first.
func (g *Graph) Central(nodes []int) []int {
	total := make([]float64, len(g.Nodes))
	for _, a := range nodes {
		distance := g.Paths(a).Distance
		for _, b := range nodes {
			total[a] += distance[b]
		}
	}
	return slices.SortedStableFunc(slices.Values(nodes), func(a, b int) int { return cmp.Compare(total[a], total[b]) })
}

// Map returns the graph as a relay would know it. A node's ID there is one more than its number.
func (g *Graph) Map() *linkstate.Map {
	var costliest float64
	for _, cost := range g.Edges() {
		costliest = max(costliest, cost)
	}
	links := map[linkstate.ID][]linkstate.Link{}
	for i, n := range g.Nodes {
		links[linkstate.ID(i+1)] = nil
		for _, l := range n.Links {
			links[linkstate.ID(i+1)] = append(links[linkstate.ID(i+1)], linkstate.Link{To: linkstate.ID(l.To + 1), Cost: max(time.Duration(l.Cost/costliest*float64(time.Second)), 1)})
		}
	}
	return linkstate.MapOf(links)
}
