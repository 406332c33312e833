package topology

import (
	"math"
	"math/rand/v2"
	"strconv"
)

// Waxman returns a connected random graph in the unit square, in which a link is
// less likely the longer it is (Liu 4.3.11), and costs its length. The mean
// degree is 3.25, as in the thesis.
func Waxman(nodes int, seed uint64) *Graph {
	g := &Graph{Name: "waxman-" + strconv.Itoa(nodes), Placed: true}
	g.addWaxman(rand.New(rand.NewPCG(seed, 0)), nodes, 3.25, Node{X: 0.5, Y: 0.5}, 1)
	return g
}

// addWaxman adds such a graph in a square of some size round a centre, and returns its first node.
func (g *Graph) addWaxman(random *rand.Rand, nodes int, degree float64, centre Node, size float64) int {
	const alpha = 0.1 // the thesis does not give its own
	first := len(g.Nodes)
	for i := range nodes {
		g.Nodes = append(g.Nodes, Node{ID: strconv.Itoa(first + i), X: centre.X + size*(random.Float64()-0.5), Y: centre.Y + size*(random.Float64()-0.5)})
	}
	// Pairs are drawn and kept with Waxman's probability until there are enough. The
	// first link of each node goes to one before it, which makes the graph connected.
	link := func(a, b int) bool {
		kept := a != b && math.IsNaN(g.Cost(Between(a, b))) && random.Float64() < math.Exp(-g.length(a, b)/(alpha*size*math.Sqrt2))
		if kept {
			g.Connect(a, b, g.length(a, b))
		}
		return kept
	}
	for i := 1; i < nodes; {
		if link(first+i, first+random.IntN(i)) {
			i++
		}
	}
	for links := nodes - 1; links < min(int(degree*float64(nodes)/2), nodes*(nodes-1)/2); {
		if link(first+random.IntN(nodes), first+random.IntN(nodes)) {
			links++
		}
	}
	return first
}

func (g *Graph) length(a, b int) float64 {
	return max(math.Hypot(g.Nodes[a].X-g.Nodes[b].X, g.Nodes[a].Y-g.Nodes[b].Y), 1e-6)
}

// TransitStub returns a backbone of transit nodes, each with three stub domains of
// 8 nodes, after Zegura, Calvert and Bhattacharjee. One stub in four has a second way out.
func TransitStub(transit int, seed uint64) *Graph {
	const stubs, stubNodes = 3, 8
	random := rand.New(rand.NewPCG(seed, 1))
	g := &Graph{Name: "transit-stub-" + strconv.Itoa(transit*(1+stubs*stubNodes)), Placed: true}
	g.addWaxman(random, transit, 3.5, Node{X: 0.5, Y: 0.5}, 0.8)
	for t := range transit {
		for range stubs {
			dy, dx := math.Sincos(2 * math.Pi * random.Float64())
			first := g.addWaxman(random, stubNodes, 2.5, Node{X: g.Nodes[t].X + 0.08*dx, Y: g.Nodes[t].Y + 0.08*dy}, 0.06)
			g.Connect(first, t, g.length(first, t))
			if random.IntN(4) == 0 {
				other := random.IntN(transit)
				g.Connect(first+1, other, g.length(first+1, other))
			}
		}
	}
	return g
}
