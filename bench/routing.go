package bench

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/avsync/avsync/bench/multicast"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
)

// Routing compares multicast trees, for fixed and for changing groups (Liu 4.3.3).
type Routing struct {
	Options
	// Graphs with one name are averaged.
	Graphs []*topology.Graph
	// Routings are some of [multicast.Names]; the default is all.
	Routings []string
	// Cores is as in [Tree].
	Cores float64
	Seed  uint64
}

// PaperGraphs returns five graphs like those of Liu 4.3.3, and a transit-stub one.
func PaperGraphs(seed uint64) (graphs []*topology.Graph) {
	for i := range uint64(5) {
		graphs = append(graphs, topology.Waxman(250, seed<<8+i))
	}
	return append(graphs, topology.TransitStub(10, seed))
}

// RoutingResult is what [Routing.Run] found.
type RoutingResult struct {
	Version int              `json:"version"`
	Figures []RoutingFigures `json:"results"`

	sizes    map[cell]*mean
	course   map[cell][]report.Point // the cost of the first changing group
	drawings map[string][]report.Chart
}

// RoutingFigures is one routing on one graph. Its metrics are mean ratios to those of KMB's tree.
type RoutingFigures struct {
	Graph   string `json:"graph"`
	Routing string `json:"routing"`
	// Groups is fixed or changing.
	Groups string `json:"groups"`
	topology.Metrics
	// Messages is the control messages for each join or leave, each counted at every hop.
	Messages float64 `json:"messages_per_event"`
}

const fixed, changing = "fixed", "changing"

// cell is where measurements are summed. Its size is 0 for all sizes together.
type cell struct {
	graph, routing, groups string
	size                   int
}

type mean struct {
	sum                     topology.Metrics
	trees, messages, events float64
}

func (m *mean) add(ours, reference topology.Metrics) {
	m.sum.Hops += ours.Hops / reference.Hops
	m.sum.Cost += ours.Cost / reference.Cost
	m.sum.Distance += ours.Distance / reference.Distance
	m.sum.Diameter += ours.Diameter / reference.Diameter
	m.trees++
}

func (m *mean) metrics() topology.Metrics {
	return rounded(topology.Metrics{Hops: m.sum.Hops / m.trees, Cost: m.sum.Cost / m.trees, Distance: m.sum.Distance / m.trees, Diameter: m.sum.Diameter / m.trees})
}

func (r *RoutingResult) at(c cell) *mean {
	if r.sizes[c] == nil {
		r.sizes[c] = &mean{}
	}
	return r.sizes[c]
}

// workload is the groups that every routing is given on one graph.
type workload struct {
	graph   *topology.Graph
	central []int
	// fixed has ten sets of members for each size, in the order that they join.
	fixed  [][][]int
	events []multicast.Event
	kmb    map[string]topology.Metrics // by members
}

func newWorkload(g *topology.Graph, seed uint64) (*workload, error) {
	nodes, random := g.Largest(), rand.New(rand.NewPCG(seed, 4))
	if len(nodes) < 4 {
		return nil, fmt.Errorf("%s has no 4 nodes that are connected", g.Name)
	}
	w := &workload{graph: g, central: g.Central(nodes), kmb: map[string]topology.Metrics{}}
	shuffled := func() []int {
		order := slices.Clone(nodes)
		random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		return order
	}
	// From 3 members to a tenth of the nodes, and in a small graph to 8.
	largest := min(max(len(nodes)/10, 8), len(nodes)-1)
	for size := 3; size <= largest; size += max((largest-3)/6, 1) {
		sets := make([][]int, 10)
		for i := range sets {
			sets[i] = shuffled()[:size]
		}
		w.fixed = append(w.fixed, sets)
	}
	// The changing group stays near that size until three quarters of the nodes have been in it.
	var members []int
	for waiting := shuffled()[:max(len(nodes)*3/4, 4)]; len(waiting) > 0; {
		e := waiting[0]
		if len(members) > 3 && random.Float64() < float64(len(members))/float64(2*largest) {
			e = members[random.IntN(len(members))]
		} else {
			waiting = waiting[1:]
		}
		members, w.events = multicast.Toggle(members, e), append(w.events, e)
	}
	return w, nil
}

// compare measures a tree, and KMB's for the same members.
func (w *workload) compare(routing string, t topology.Tree, members []int) (ours, kmb topology.Metrics, err error) {
	key := fmt.Sprint(members)
	if _, known := w.kmb[key]; !known {
		w.kmb[key], _ = w.graph.Measure(w.graph.KMB(members), members)
	}
	ours, err = measure(routing, w.graph, t, members)
	return ours, w.kmb[key], err
}

// Run builds every tree.
func (e Routing) Run(ctx context.Context) (*RoutingResult, error) {
	if len(e.Routings) == 0 {
		e.Routings = multicast.Names()
	}
	r := &RoutingResult{Version: 1, sizes: map[cell]*mean{}, course: map[cell][]report.Point{}, drawings: map[string][]report.Chart{}}
	steps := steps{Options: e.Options, total: len(e.Graphs) * len(e.Routings)}
	var names []string
	for i, g := range e.Graphs {
		w, err := newWorkload(g, e.Seed+uint64(i))
		if err != nil {
			return nil, err
		}
		first := !slices.Contains(names, g.Name)
		if first {
			names = append(names, g.Name)
		}
		for _, routing := range e.Routings {
			if err := steps.next(ctx, g.Name+", "+routing); err != nil {
				return nil, err
			}
			roles := multicast.PaperRoles(g, w.central, cmp.Or(e.Cores, coresOf(routing)), e.Seed+uint64(i))
			builder, err := multicast.New(routing, g, roles, e.Seed+uint64(i))
			if err != nil {
				return nil, err
			}
			run := routingRun{r, w, builder, routing, first && e.Charts}
			if err := cmp.Or(run.fixed(ctx), run.changing(ctx)); err != nil {
				return nil, err
			}
		}
	}
	for _, name := range names {
		for _, groups := range []string{fixed, changing} {
			for _, routing := range e.Routings {
				m := r.at(cell{name, routing, groups, 0})
				r.Figures = append(r.Figures, RoutingFigures{name, routing, groups, m.metrics(), round(m.messages / m.events)})
			}
		}
	}
	return r, nil
}

// routingRun is one routing on one graph.
type routingRun struct {
	result *RoutingResult
	*workload
	builder multicast.Builder
	routing string
	plotted bool
}

func (r routingRun) fixed(ctx context.Context) error {
	all := r.result.at(cell{r.graph.Name, r.routing, fixed, 0})
	for n, sets := range r.workload.fixed {
		before, size := r.builder.Messages(), len(sets[0])
		for turn := range size {
			events := make([]multicast.Event, len(sets))
			for i, members := range sets {
				events[i] = members[turn]
			}
			if err := cmp.Or(ctx.Err(), r.builder.Step(events...)); err != nil {
				return err
			}
		}
		r.builder.Settle()
		all.messages, all.events = all.messages+r.builder.Messages()-before, all.events+float64(size*len(sets))
		for i, members := range sets {
			tree := r.builder.Tree(i)
			ours, kmb, err := r.compare(r.routing, tree, members)
			if err != nil {
				return err
			}
			all.add(ours, kmb)
			r.result.at(cell{r.graph.Name, r.routing, fixed, size}).add(ours, kmb)
			if r.plotted && i == 0 && n == len(r.workload.fixed)/2 {
				r.result.drawings[r.graph.Name] = append(r.result.drawings[r.graph.Name], drawTree(r.routing, r.graph, tree, members))
			}
		}
		r.builder.Reset()
	}
	return nil
}

func (r routingRun) changing(ctx context.Context) error {
	const samples = 40
	key := cell{r.graph.Name, r.routing, changing, 0}
	all, before := r.result.at(key), r.builder.Messages()
	var members []int
	for i, e := range r.events {
		if err := cmp.Or(ctx.Err(), r.builder.Step(e)); err != nil {
			return err
		}
		if members = multicast.Toggle(members, e); len(members) < 3 || i%(len(r.events)/samples+1) != 0 {
			continue
		}
		r.builder.Settle()
		ours, kmb, err := r.compare(r.routing, r.builder.Tree(0), members)
		if err != nil {
			return err
		}
		if all.add(ours, kmb); r.plotted {
			r.result.course[key] = append(r.result.course[key], report.Point{X: float64(i), Y: ours.Cost / kmb.Cost})
		}
	}
	all.messages, all.events = all.messages+r.builder.Messages()-before, all.events+float64(len(r.events))
	return nil
}
