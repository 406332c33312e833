package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/internal/multicast"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

// PlacementFigures is the cores that one ranking plans for a graph: a fifth of its nodes. Each group
// has any one of them. The figures are how much lower the mean delay is than with cores at random.
type PlacementFigures struct {
	Graph   string            `json:"graph"`
	Ranking placement.Ranking `json:"ranking"`
	// ThroughCore is for packets that all pass the core, as in PIM-SM, and AlongTree for a two-way tree.
	ThroughCore float64 `json:"through_core_pct"`
	AlongTree   float64 `json:"along_tree_pct"`
}

func (e Routing) placement(_ context.Context, r *RoutingResult) (tasks []task) {
	for _, g := range e.graphsOr(topology.Waxman(250, e.Seed), topology.TransitStub(10, e.Seed)) {
		tasks = append(tasks, task{g.Name + ", placement", func() error {
			nodes := g.Largest()
			delays := func(cores []int) (through, along float64) {
				for i, random := 0, rand.New(rand.NewPCG(e.Seed, 6)); i < 500; i++ {
					var members []int
					for _, j := range random.Perm(len(nodes))[:min(len(nodes), 8)] {
						members = append(members, nodes[j])
					}
					paths, t := g.Paths(cores[i*len(cores)/500]), topology.Tree{}
					for _, m := range members {
						t.Add(paths, m)
						through += paths.Distance[m]
					}
					m, _ := g.Measure(t, members)
					along += m.Distance
				}
				return through, along
			}
			anyThrough, anyAlong := delays(nodes)
			for _, by := range placement.Rankings() {
				var cores []int
				for _, id := range placement.Cores(by.Rank(g.Map())[:len(nodes)]) {
					cores = append(cores, int(id)-1)
				}
				through, along := delays(cores)
				f := PlacementFigures{g.Name, by, round(100 * (1 - through/anyThrough)), round(100 * (1 - along/anyAlong))}
				r.Placement = append(r.Placement, f)
				row(&r.sections, "Delay saved by planned cores, against random ones", 2, []string{"graph", "ranking", "through the core", "along the tree"}).
					Add("%s\t%s\t%.1f%%\t%.1f%%", f.Graph, f.Ranking, f.ThroughCore, f.AlongTree)
			}
			return nil
		}})
	}
	return tasks
}

// RelocationFigures is the tree of a group of about a tenth of the nodes over 1,000 joins and leaves, five a second.
type RelocationFigures struct {
	Graph   string           `json:"graph"`
	Routing routing.Mode     `json:"routing"`
	Search  placement.Search `json:"search"`
	Weight  placement.Weight `json:"weight"`
	// Cost and Distance are mean ratios to KMB's, and FinalCost that at the end.
	Cost       float64 `json:"cost"`
	FinalCost  float64 `json:"final_cost"`
	Distance   float64 `json:"distance"`
	Migrations uint64  `json:"migrations"`
	Messages   float64 `json:"messages_per_event"`
}

// MigrationFigures is what a migration costs a group that is sent 1,000 packets a second.
type MigrationFigures struct {
	Graph  string `json:"graph"`
	Method string `json:"method"`
	// Lost is for each member, and Messages for the whole network.
	Lost     float64 `json:"packets_lost"`
	Messages float64 `json:"messages"`
}

func (e Routing) relocation(_ context.Context, r *RoutingResult) (tasks []task) {
	variants := []RelocationFigures{{Routing: routing.CMMR, Search: cmmr.NoSearch, Weight: placement.ActualCost}, {Routing: routing.CMMR1998, Search: cmmr.NoSearch, Weight: placement.ActualCost}}
	for _, search := range placement.Searches() {
		variants = append(variants,
			RelocationFigures{Routing: routing.CMMR, Search: search, Weight: placement.ActualCost},
			RelocationFigures{Routing: routing.CMMR, Search: search, Weight: placement.MeanDistance},
			RelocationFigures{Routing: routing.CMMR1998, Search: search, Weight: placement.ActualCost})
	}
	for _, weight := range placement.Weights() {
		if f := (RelocationFigures{Routing: routing.CMMR, Search: placement.HillClimbing, Weight: weight}); !slices.Contains(variants, f) {
			variants = append(variants, f)
		}
	}
	slices.SortStableFunc(variants, func(a, b RelocationFigures) int { return len(a.Routing) - len(b.Routing) })
	for _, g := range e.graphsOr(topology.Waxman(250, e.Seed)) {
		for _, f := range variants {
			tasks = append(tasks, task{fmt.Sprint(g.Name, ", ", f.Search), func() error {
				err := f.run(g, e.Seed)
				r.Relocation = append(r.Relocation, f)
				row(&r.sections, g.Name+", over 1,000 joins and leaves, as ratios to KMB", 3, []string{"routing", "search", "weight", "cost", "at the end", "distance", "migrations", "messages"}).
					Add("%s\t%s\t%s\t%.3f\t%.3f\t%.3f\t%d\t%.1f", f.Routing, f.Search, f.Weight, f.Cost, f.FinalCost, f.Distance, f.Migrations, f.Messages)
				return err
			}})
		}
		for method, name := range []string{cmmr.Overlapping: "overlapping", cmmr.Simple: "simple", cmmr.Independent: "independent trees"} {
			tasks = append(tasks, task{g.Name + ", " + name, func() error {
				f := migrate(g, cmmr.Migration(method), e.Seed)
				f.Graph, f.Method = g.Name, name
				r.Migration = append(r.Migration, f)
				row(&r.sections, g.Name+", a migration at 1,000 packets a second", 1, []string{"method", "lost by a member", "messages"}).Add("%s\t%.1f\t%.0f", name, f.Lost, f.Messages)
				return nil
			}})
		}
	}
	return tasks
}

func migrations(s router.Stats) uint64 { return s.CMMR.Migrations }

func (f *RelocationFigures) run(g *topology.Graph, seed uint64) error {
	const events, sampleEvery = 1000, 25
	net := startNetwork(g, network.Config{Network: router.Network{Routing: f.Routing, Relocation: cmmr.Relocation{Search: f.Search, Weight: f.Weight}}, Flat: true, Seed: seed})
	nodes, random, before := g.Largest(), rand.New(rand.NewPCG(seed, 7)), net.MessagesButRefreshes()
	var (
		members        []int
		cost, distance average
	)
	for i := 1; i <= events; i++ {
		e := nodes[random.IntN(len(nodes))]
		if len(members) > 3 && random.Float64() < float64(len(members))/float64(2*max(len(nodes)/10, 4)) {
			e = members[random.IntN(len(members))]
		}
		if members = multicast.Toggle(members, e); slices.Contains(members, e) {
			net.Join(e, theGroup)
		} else {
			net.Leave(e, theGroup)
		}
		if net.Run(200 * ms); i%sampleEvery != 0 || len(members) < 2 {
			continue
		}
		// A tree that is being moved is two trees, or has a loop.
		for quiet := 0; quiet < 8; quiet++ {
			if net.Run(100 * ms); net.Moving(theGroup) {
				quiet = 6
			}
		}
		ours, err := measure(string(f.Routing), g, multicast.TreeIn(net, theGroup), members)
		if err != nil {
			return err
		}
		kmb, _ := g.Measure(g.KMB(members), members)
		cost.add(ours.Cost / kmb.Cost)
		distance.add(ours.Distance / kmb.Distance)
		f.FinalCost = round(ours.Cost / kmb.Cost)
	}
	f.Graph, f.Cost, f.Distance, f.Migrations = g.Name, cost.mean(), distance.mean(), net.Sum(migrations)
	f.Messages = round(float64(net.MessagesButRefreshes()-before) / events)
	return nil
}

// migrate gives each of some groups a first member at random for its core, and measures the migrations that follow.
func migrate(g *topology.Graph, method cmmr.Migration, seed uint64) MigrationFigures {
	const groups, holdDown = 10, 10 * time.Second
	relocation := cmmr.Relocation{Weight: placement.MeanDistance, Threshold: 0.01, HoldDown: holdDown, Migration: method}
	net, nodes, random := startNetwork(g, network.Config{Network: router.Network{Relocation: relocation}, Flat: true, Seed: seed}), g.Largest(), rand.New(rand.NewPCG(seed, 8))
	var lost, messages float64
	for i, addr := 0, theGroup; i < groups; i, addr = i+1, addr.Next() {
		random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		members, due := nodes[:min(len(nodes), 10)], net.Now().Add(holdDown)
		for _, m := range members {
			net.Join(m, addr)
			net.Run(300 * ms)
		}
		net.Run(due.Sub(net.Now()) - 100*ms)
		before, missing := net.MessagesButRefreshes(), 0
		net.Delivered = func(int, *router.Packet) { missing-- }
		for range 5000 {
			missing += len(members)
			net.Send(members[len(members)-1], addr, nil)
			net.Run(ms)
		}
		net.Run(time.Second)
		lost, messages = lost+float64(missing)/float64(len(members)), messages+float64(net.MessagesButRefreshes()-before)
		for _, m := range members {
			net.Leave(m, addr)
		}
	}
	count := max(float64(net.Sum(migrations)), 1)
	return MigrationFigures{Lost: round(lost / count), Messages: round(messages / count)}
}
