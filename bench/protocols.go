package bench

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/internal/multicast"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/routing"
)

// This file tries what the papers claim for dense mode, DCM and regions.

// HourFigures is an hour of one sender to 5 of 50 relays, and the quiet after it.
type HourFigures struct {
	Routing string `json:"routing"`
	// Floods are the times that packets reached every relay.
	Floods      int    `json:"floods"`
	Refreshes   uint64 `json:"refreshes"`
	SessionEnds uint64 `json:"session_ends"`
	Messages    uint64 `json:"messages"`
	StateLeft   int    `json:"state_left"`
}

func (e Routing) hour(_ context.Context, r *RoutingResult) (tasks []task) {
	for _, name := range []string{string(routing.Dense), pimDM, pimDMRefresh} {
		tasks = append(tasks, task{"an hour of " + name, func() error {
			g, f := topology.Waxman(50, e.Seed), HourFigures{Routing: name}
			mode, _ := simulated(name)
			net := startNetwork(g, network.Config{Network: mode, Cores: []int{}, Seed: e.Seed})
			for m := 10; m < len(g.Nodes); m += 9 {
				net.Join(m, theGroup)
			}
			reached := map[int]bool{}
			net.Carried = func(from, to int) { reached[from], reached[to] = true, true }
			for range int(time.Hour / time.Second) {
				clear(reached)
				net.Send(0, theGroup, nil)
				if net.Run(time.Second); len(reached) == len(g.Nodes) {
					f.Floods++
				}
			}
			net.Run(8 * time.Minute)
			s := net.Router(0).Stats().Dense
			f.Refreshes, f.SessionEnds, f.Messages = s.Refreshes, s.SessionEnds, net.Messages()
			f.StateLeft, _ = groupState(net)
			r.Hour = append(r.Hour, f)
			row(&r.sections, "An hour of dense mode", 1, []string{"routing", "floods", "refreshes", "session ends", "messages", "state left"}).
				Add("%s\t%d\t%d\t%d\t%d\t%d", name, f.Floods, f.Refreshes, f.SessionEnds, f.Messages, f.StateLeft)
			return nil
		}})
	}
	return tasks
}

// AreasFigures is groups of two receivers in four areas round a backbone (Blazevic and Le Boudec 5).
type AreasFigures struct {
	Routing string `json:"routing"`
	Groups  int    `json:"groups"`
	// JoinsAndPrunes is for each group, and so are the messages between cores.
	JoinsAndPrunes float64 `json:"joins_and_prunes"`
	BetweenCores   float64 `json:"between_cores"`
	// The most entries at one relay of the backbone, and at any.
	BackboneState int `json:"backbone_state"`
	MostState     int `json:"most_state"`
}

func (e Routing) areas(_ context.Context, r *RoutingResult) []task {
	return []task{{"areas", func() error {
		const groups, backbone = 100_000, 16
		g, random := topology.Areas(backbone, 4, 28, e.Seed), rand.New(rand.NewPCG(e.Seed, 9))
		net := startNetwork(g, network.Config{Network: router.Network{Routing: routing.DCM, MaxGroups: groups}, Cores: g.Borders(), Seed: e.Seed})
		ours, pim := AreasFigures{Routing: string(routing.DCM), Groups: groups}, AreasFigures{Routing: "pim-sm", Groups: groups}
		var points []topology.Paths // PIM-SM's rendezvous points are at the same places as our cores
		for _, core := range g.Borders() {
			points = append(points, g.Paths(core))
		}
		members, entries, before := make([][2]int, groups), make([]int, len(g.Nodes)), net.MessagesButRefreshes()
		for i := range members {
			t, point := topology.Tree{}, points[random.IntN(len(points))]
			for j := range members[i] {
				members[i][j] = backbone + random.IntN(len(g.Nodes)-backbone)
				pim.JoinsAndPrunes += 2 * float64(t.Add(point, members[i][j])) / groups
			}
			on := map[int]bool{members[i][0]: true}
			for e := range t {
				on[e[0]], on[e[1]] = true, true
			}
			for node := range on {
				entries[node]++
			}
		}
		pim.JoinsAndPrunes, pim.BackboneState, pim.MostState = round(pim.JoinsAndPrunes), slices.Max(entries[:backbone]), slices.Max(entries)
		for _, change := range []func(*network.Network, int, netip.Addr){(*network.Network).Join, (*network.Network).Leave} {
			for i, addr := 0, theGroup; i < groups; i, addr = i+1, addr.Next() {
				change(net, members[i][0], addr)
				if change(net, members[i][1], addr); i%100 == 0 {
					net.Run(10 * ms)
				}
			}
			net.Run(time.Second)
			for i, s := range net.Stats() {
				if ours.MostState = max(ours.MostState, s.GroupState()); i < backbone {
					ours.BackboneState = max(ours.BackboneState, s.GroupState())
				}
			}
		}
		joins := net.Sum(func(s router.Stats) uint64 { return s.DCM.JoinsAndPrunes })
		ours.JoinsAndPrunes, ours.BetweenCores = round(float64(joins)/groups), round(float64(net.MessagesButRefreshes()-before-joins)/groups)
		r.Areas = []AreasFigures{ours, pim}
		for _, f := range r.Areas {
			row(&r.sections, "100,000 groups of two receivers, in four areas", 1, []string{"routing", "joins and prunes", "between cores", "most state: backbone", "anywhere"}).
				Add("%s\t%.1f\t%.1f\t%d\t%d", f.Routing, f.JoinsAndPrunes, f.BetweenCores, f.BackboneState, f.MostState)
		}
		return nil
	}}}
}

// ScaleFigures is a network that starts, builds a tree of 100 members, and loses a link. All but the last are means for a relay.
type ScaleFigures struct {
	Relays int `json:"relays"`
	// Levels is 1 for a flat network.
	Levels int `json:"levels"`
	// Entries are those of its maps.
	Entries float64 `json:"entries"`
	// The adverts that it sends at the start, and when the link fails.
	Start   float64 `json:"adverts_at_start"`
	Failure float64 `json:"adverts_for_a_failure"`
	// Refreshes is CMMR's messages a second at rest.
	Refreshes float64 `json:"refreshes_per_s"`
	// Reached is how many of the members a packet then gets to.
	Reached int `json:"members_reached"`
}

func (e Routing) scale(_ context.Context, r *RoutingResult) (tasks []task) {
	for _, size := range []struct {
		flat    bool
		nodes   int
		fanouts []int
	}{{true, 250, []int{5}}, {false, 250, []int{5}}, {false, 100, []int{10, 10}}} {
		tasks = append(tasks, task{"scale", func() error {
			f := runScale(topology.Hierarchy(size.nodes, e.Seed, size.fanouts...), size.flat, e.Seed)
			r.Scale = append(r.Scale, f)
			row(&r.sections, "For each relay", 0, []string{"relays", "levels", "entries", "adverts: start", "a failure", "refreshes/s", "members reached"}).
				Add("%d\t%d\t%.0f\t%.0f\t%.2f\t%.2f\t%d", f.Relays, f.Levels, f.Entries, f.Start, f.Failure, f.Refreshes, f.Reached)
			return nil
		}})
	}
	return tasks
}

// runScale simulates 15 s, with hellos at their real rate.
func runScale(g *topology.Graph, flat bool, seed uint64) ScaleFigures {
	cfg, random := network.Config{Flat: flat, Seed: seed, Cores: make([]int, len(g.Nodes))}, rand.New(rand.NewPCG(seed, 10))
	for i := range cfg.Cores {
		cfg.Cores[i] = i
	}
	net := multicast.NewNetwork(g, cfg)
	each := func(figure func(router.Stats) uint64) float64 {
		return float64(net.Sum(figure)) / float64(len(g.Nodes))
	}
	adverts := func(s router.Stats) uint64 { return s.Adverts }
	net.Run(2 * time.Second)
	f := ScaleFigures{
		Relays: len(g.Nodes), Levels: len(net.Router(0).Routes().Levels()),
		Entries: round(each(func(s router.Stats) uint64 { return uint64(s.Entries) })), Start: round(each(adverts)),
	}
	refreshes := net.Refreshes()
	for _, m := range random.Perm(len(g.Nodes))[:100] {
		net.Join(m, theGroup)
		net.Run(10 * ms)
	}
	before, busy := each(adverts), slices.IndexFunc(g.Nodes, func(n topology.Node) bool { return len(n.Links) > 3 })
	net.Cut(topology.Between(busy, g.Nodes[busy].Links[0].To), true)
	net.Run(9 * time.Second)
	f.Failure, f.Refreshes = round(each(adverts)-before), round(float64(net.Refreshes()-refreshes)/float64(len(g.Nodes))/10)
	net.Delivered = func(int, *router.Packet) { f.Reached++ }
	net.Send(busy, theGroup, nil)
	net.Run(3 * time.Second)
	return f
}
