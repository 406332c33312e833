package topology

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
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
		g.Nodes = append(g.Nodes, Node{ID: strconv.Itoa(first + i), Region: centre.Region, X: centre.X + size*(random.Float64()-0.5), Y: centre.Y + size*(random.Float64()-0.5)})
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

// Hierarchy returns nested regions of [Waxman] graphs (Liu 4.4): Hierarchy(250, seed, 5) is the thesis's five
// of 250 nodes, and Hierarchy(100, seed, 10, 10) is ten of ten of 100. The four nodes of a region with the
// most links are its borders, and the borders of the regions within another are linked at random.
func Hierarchy(nodes int, seed uint64, fanouts ...int) *Graph {
	g := &Graph{Placed: true, Regions: []int{0}}
	g.addRegion(rand.New(rand.NewPCG(seed, 2)), 0, nodes, fanouts, Node{X: 0.5, Y: 0.5}, 1)
	g.Name = "regions-" + strconv.Itoa(len(g.Nodes))
	return g
}

// addRegion fills a region in, and returns its borders.
func (g *Graph) addRegion(random *rand.Rand, region, nodes int, fanouts []int, centre Node, size float64) []int {
	const borders = 4
	first := len(g.Nodes)
	if len(fanouts) == 0 {
		centre.Region = region
		g.addWaxman(random, nodes, 3.25, centre, size)
		return g.busiest(first, borders)
	}
	var inner [][]int
	link := func(a, b []int) {
		x, y := a[random.IntN(len(a))], b[random.IntN(len(b))]
		g.Connect(x, y, g.length(x, y))
	}
	for i := range fanouts[0] {
		dy, dx := math.Sincos(2 * math.Pi * float64(i) / float64(fanouts[0]))
		g.Regions = append(g.Regions, region)
		at := Node{X: centre.X + 0.35*size*dx, Y: centre.Y + 0.35*size*dy}
		if inner = append(inner, g.addRegion(random, len(g.Regions)-1, nodes, fanouts[1:], at, size*min(0.3, 1.5/float64(fanouts[0])))); i > 0 {
			link(inner[i], inner[i-1])
		}
	}
	for i := range 2 * len(inner) {
		if other := random.IntN(len(inner)); other != i/2 {
			link(inner[i/2], inner[other])
		}
	}
	return g.busiest(first, borders)
}

// busiest returns the nodes with the most links, of those from first on.
func (g *Graph) busiest(first, count int) []int {
	var all []int
	for i := first; i < len(g.Nodes); i++ {
		all = append(all, i)
	}
	slices.SortStableFunc(all, func(a, b int) int { return len(g.Nodes[b].Links) - len(g.Nodes[a].Links) })
	return all[:min(count, len(all))]
}

// Areas returns a backbone, and regions round it that each have two links to it. Areas(16, 4, 28, seed)
// is like the 128 nodes of Blazevic and Le Boudec 5.
func Areas(backbone, areas, nodes int, seed uint64) *Graph {
	random := rand.New(rand.NewPCG(seed, 3))
	g := &Graph{Name: "areas-" + strconv.Itoa(backbone+areas*nodes), Placed: true, Regions: make([]int, areas+1)}
	g.addWaxman(random, backbone, 3.25, Node{X: 0.5, Y: 0.5}, 0.5)
	for area := range areas {
		dy, dx := math.Sincos(2 * math.Pi * float64(area) / float64(areas))
		first := g.addWaxman(random, nodes, 3.25, Node{X: 0.5 + 0.4*dx, Y: 0.5 + 0.4*dy, Region: area + 1}, 0.2)
		nearest := random.Perm(backbone)
		slices.SortFunc(nearest, func(a, b int) int { return cmp.Compare(g.length(a, first), g.length(b, first)) })
		for i, border := range g.busiest(first, 2) {
			g.Connect(border, nearest[i%backbone], g.length(border, nearest[i%backbone]))
		}
	}
	return g
}

// Borders returns the nodes that are in a region and have a link out of it.
func (g *Graph) Borders() (borders []int) {
	for i, n := range g.Nodes {
		if n.Region != 0 && slices.ContainsFunc(n.Links, func(l Link) bool { return g.Nodes[l.To].Region != n.Region }) {
			borders = append(borders, i)
		}
	}
	return borders
}
