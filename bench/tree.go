package bench

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/avsync/avsync/bench/internal/multicast"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/routing"
)

// coresOf returns the share of nodes that are candidate cores unless told otherwise:
// all for cmmr, as in a network with no roles, and for the rest that of Liu 4.3.3.
func coresOf(mode string) float64 {
	if mode == string(routing.CMMR) {
		return 1
	}
	return 0.2
}

// LoadGraph reads a topology file. If there is none, path may be waxman or transit-stub, with -NODES
// after it if not 250, or likewise regions, of 1,250, or areas, of 128.
func LoadGraph(path string, seed uint64) (*topology.Graph, error) {
	g, err := topology.ReadFile(path)
	for kind, usual := range map[string]string{"waxman": "250", "transit-stub": "250", "regions": "1250", "areas": "128"} {
		suffix, ok := strings.CutPrefix(path, kind)
		nodes, _ := strconv.Atoi(strings.TrimPrefix(cmp.Or(suffix, usual), "-"))
		switch {
		case !ok || !errors.Is(err, fs.ErrNotExist) || nodes == 0:
		case nodes < 25 || nodes > topology.MaxNodes:
			return nil, fmt.Errorf("a generated graph has from 25 to %d nodes", topology.MaxNodes)
		case kind == "waxman":
			return topology.Waxman(nodes, seed), nil
		case kind == "regions":
			return topology.Hierarchy(nodes/5, seed, 5), nil
		case kind == "areas":
			return topology.Areas(nodes/8, 4, (nodes-nodes/8)/4, seed), nil
		default:
			return topology.TransitStub(nodes/25, seed), nil
		}
	}
	return g, err
}

// TreeRoutings returns our modes of routing, and the baselines that are worked out from a graph.
func TreeRoutings() []string { return multicast.Names() }

// Tree builds one group's tree.
type Tree struct {
	Graph *topology.Graph
	// Routing is one of [TreeRoutings].
	Routing string
	// Members join in this order.
	Members []int
	// Cores is the share of nodes that are candidates; the default is 1 for cmmr, and 0.2 for the rest.
	Cores float64
	Seed  uint64
}

// TreeResult is what [Tree.Run] built. It names nodes by their IDs.
type TreeResult struct {
	Version int         `json:"version"`
	Routing string      `json:"routing"`
	Members []string    `json:"members"`
	Edges   [][2]string `json:"edges"`
	topology.Metrics
	Messages float64 `json:"control_messages"`

	drawing report.Chart
}

// Run builds the tree.
func (e Tree) Run() (*TreeResult, error) {
	g := e.Graph
	if len(e.Members) == 0 {
		return nil, errors.New("there are no members")
	}
	var part []int
	for i, d := range g.Paths(e.Members[0]).Distance {
		if !math.IsInf(d, 1) {
			part = append(part, i)
		}
	}
	r := &TreeResult{Version: 1, Routing: e.Routing, Edges: [][2]string{}}
	for _, m := range e.Members {
		if !slices.Contains(part, m) || len(part) == 1 {
			return nil, fmt.Errorf("node %q has no path to the other nodes", g.Nodes[m].ID)
		}
		r.Members = append(r.Members, g.Nodes[m].ID)
	}
	builder, err := multicast.New(e.Routing, g, multicast.PaperRoles(g, g.Central(part), cmp.Or(e.Cores, coresOf(e.Routing)), e.Seed), e.Seed)
	if err != nil {
		return nil, err
	}
	before := builder.Messages()
	for i, m := range e.Members {
		if slices.Index(e.Members, m) == i {
			if err := builder.Step(m); err != nil {
				return nil, err
			}
		}
	}
	builder.Settle()
	tree := builder.Tree(0)
	for _, edge := range tree.Sorted() {
		r.Edges = append(r.Edges, [2]string{g.Nodes[edge[0]].ID, g.Nodes[edge[1]].ID})
	}
	r.Messages, r.drawing = builder.Messages()-before, drawTree(e.Routing, g, tree, e.Members)
	r.Metrics, err = measure(e.Routing, g, tree, slices.Compact(slices.Sorted(slices.Values(e.Members))))
	r.Metrics = rounded(r.Metrics)
	return r, err
}

func measure(mode string, g *topology.Graph, t topology.Tree, members []int) (topology.Metrics, error) {
	m, ok := g.Measure(t, members)
	if !ok {
		return m, fmt.Errorf("%s did not build one tree for its members in %s", mode, g.Name)
	}
	return m, nil
}

func rounded(m topology.Metrics) topology.Metrics {
	return topology.Metrics{Hops: round(m.Hops), Cost: round(m.Cost), Distance: round(m.Distance), Diameter: round(m.Diameter)}
}

func drawTree(mode string, g *topology.Graph, t topology.Tree, members []int) report.Chart {
	xs, ys := g.Layout()
	at := func(i int) report.Point { return report.Point{X: xs[i], Y: ys[i]} }
	series := []report.Series{
		{Name: "link", Style: report.Segments}, {Name: "tree", Style: report.Segments, Colour: 1}, {Name: "member", Style: report.Marks, Colour: 2},
	}
	for e := range g.Edges() {
		s := &series[map[bool]int{true: 1}[t[e]]]
		s.Points = append(s.Points, at(e[0]), at(e[1]))
	}
	for _, m := range members {
		series[2].Points = append(series[2].Points, at(m))
	}
	return report.Chart{Title: "A tree of " + mode, Series: series}
}

// Page lays the result out.
func (r *TreeResult) Page() report.Page {
	figures := report.Table{Header: []string{"members", "hops", "cost", "distance", "diameter", "messages"}}
	figures.Add("%d\t%.0f\t%.6g\t%.6g\t%.6g\t%.0f", len(r.Members), r.Hops, r.Cost, r.Distance, r.Diameter, r.Messages)
	links := report.Table{Header: []string{"from", "to"}, Labels: 2}
	for _, e := range r.Edges {
		links.Add("%s\t%s", e[0], e[1])
	}
	drawing := r.drawing
	drawing.Wide = true
	return report.Page{
		Title: "A multicast tree", Method: "The members join one after another. Distance is the mean along the tree between members, and diameter the longest.",
		Summary: report.Section{Title: r.Routing, Table: figures, Charts: []report.Chart{drawing}}, Sections: []report.Section{{Title: "Links", Table: links}},
	}
}
