package bench

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/avsync/avsync/bench/internal/multicast"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
)

// This file compares multicast trees, for fixed and for changing groups (Liu 4.3.3 and 4.4).

// treeStudy is what has been measured so far.
type treeStudy struct {
	figures  []TreeFigures
	sizes    map[cell]*mean
	course   map[cell][]report.Point // the cost of the first changing group
	drawings map[string][]report.Chart
}

// TreeFigures is one routing on one graph. Its metrics are mean ratios to those of KMB's tree.
type TreeFigures struct {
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

func (r *treeStudy) at(c cell) *mean {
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

func (e Routing) trees(ctx context.Context, r *RoutingResult) (tasks []task) {
	var own []*topology.Graph
	for i := range uint64(5) {
		own = append(own, topology.Waxman(250, e.Seed<<8+i))
	}
	study := &treeStudy{sizes: map[cell]*mean{}, course: map[cell][]report.Point{}, drawings: map[string][]report.Chart{}}
	routings := slices.DeleteFunc(slices.Clone(e.Routings), func(name string) bool { return !slices.Contains(multicast.Names(), name) })
	var names []string
	for i, g := range e.graphsOr(append(own, topology.TransitStub(10, e.Seed), topology.Hierarchy(250, e.Seed, 5))...) {
		first, seed := !slices.Contains(names, g.Name), e.Seed+uint64(i)
		if first {
			names = append(names, g.Name)
		}
		load := sync.OnceValues(func() (*workload, error) { return newWorkload(g, seed) })
		for _, routing := range routings {
			tasks = append(tasks, task{g.Name + ", " + routing, func() error {
				w, err := load()
				if err != nil {
					return err
				}
				builder, err := multicast.New(routing, g, multicast.PaperRoles(g, w.central, cmp.Or(e.Cores, coresOf(routing)), seed), seed)
				if err != nil {
					return err
				}
				run := routingRun{study, w, builder, routing, first && e.Charts}
				return cmp.Or(run.fixed(ctx), run.changing(ctx))
			}})
		}
	}
	return append(tasks, task{"trees", func() error {
		for _, name := range names {
			for _, groups := range []string{fixed, changing} {
				for _, routing := range routings {
					m := study.at(cell{name, routing, groups, 0})
					study.figures = append(study.figures, TreeFigures{name, routing, groups, m.metrics(), round(m.messages / m.events)})
				}
			}
		}
		r.Trees, r.sections = study.figures, append(r.sections, study.sections()...)
		return nil
	}})
}

// routingRun is one routing on one graph.
type routingRun struct {
	result *treeStudy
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
		all.messages, all.events = all.messages+r.builder.Messages()-before, all.events+float64(size*len(sets))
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
