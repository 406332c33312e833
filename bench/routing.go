package bench

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/internal/multicast"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/sim/network"
)

// Study is one part of [Routing].
type Study string

// The studies. The first four use the graphs that are given, and the rest their own.
const (
	Trees      Study = "trees"      // beside KMB's, for fixed and changing groups
	Workloads  Study = "workloads"  // every protocol under conference and chat traffic
	Placement  Study = "placement"  // planned cores beside random ones
	Relocation Study = "relocation" // long-lived trees, and what a migration loses
	Hour       Study = "hour"       // dense mode beside PIM-DM
	Areas      Study = "areas"      // DCM beside PIM-SM
	Scale      Study = "scale"      // regions beside a flat network, up to 10,000 relays
)

// Studies returns them all.
func Studies() []Study { return []Study{Trees, Workloads, Placement, Relocation, Hour, Areas, Scale} }

// Routing compares multicast routing.
type Routing struct {
	Options
	// Studies are by default the first three if there are Graphs, and otherwise all but Scale.
	Studies []Study
	// Graphs are by default like those of each study's paper. For Trees, those with one name are averaged.
	Graphs []*topology.Graph
	// Routings are some of [RoutingNames], for Trees and Workloads; the default is all.
	Routings []string
	// ByHops makes every link of the default graphs cost 1.
	ByHops bool
	// Cores is as in [Tree].
	Cores float64
	Seed  uint64
}

// RoutingNames returns [TreeRoutings], and the baselines of dense mode.
func RoutingNames() []string { return append(multicast.Names(), pimDM, pimDMRefresh) }

// RoutingResult is what [Routing.Run] found.
type RoutingResult struct {
	Version    int                 `json:"version"`
	Trees      []TreeFigures       `json:"results,omitempty"`
	Workloads  []WorkloadFigures   `json:"workloads,omitempty"`
	Placement  []PlacementFigures  `json:"placement,omitempty"`
	Relocation []RelocationFigures `json:"relocation,omitempty"`
	Migration  []MigrationFigures  `json:"migration,omitempty"`
	Hour       []HourFigures       `json:"hour,omitempty"`
	Areas      []AreasFigures      `json:"areas,omitempty"`
	Scale      []ScaleFigures      `json:"scale,omitempty"`

	sections []report.Section
}

// Page lays the result out.
func (r *RoutingResult) Page() report.Page {
	return report.Page{Title: "Multicast routing", Sections: r.sections, Method: "Ours are the relays' own state machines, in the simulator. " +
		"KMB is the Steiner heuristic of Kou, Markowsky and Berman, given the same members. A message counts once at each hop. " +
		"The manual's page on routing says how each figure is measured."}
}

// task is one step of an experiment.
type task struct {
	name string
	run  func() error
}

func (o Options) runAll(ctx context.Context, tasks []task) error {
	steps := steps{Options: o, total: len(tasks)}
	for _, t := range tasks {
		if err := steps.next(ctx, t.name); err != nil {
			return err
		}
		if err := t.run(); err != nil {
			return err
		}
	}
	return nil
}

// Run runs the studies.
func (e Routing) Run(ctx context.Context) (*RoutingResult, error) {
	if len(e.Studies) == 0 {
		e.Studies = Studies()[:map[bool]int{true: 3, false: 6}[len(e.Graphs) > 0]]
	}
	if len(e.Routings) == 0 {
		e.Routings = RoutingNames()
	}
	r := &RoutingResult{Version: 1}
	plans := map[Study]func(context.Context, *RoutingResult) []task{
		Trees: e.trees, Workloads: e.workloads, Placement: e.placement, Relocation: e.relocation, Hour: e.hour, Areas: e.areas, Scale: e.scale,
	}
	var tasks []task
	for _, study := range e.Studies {
		if plans[study] == nil {
			return nil, fmt.Errorf("unknown study %q", study)
		}
		tasks = append(tasks, plans[study](ctx, r)...)
	}
	return r, e.runAll(ctx, tasks)
}

// graphsOr returns the graphs that are given, or else a study's own.
func (e Routing) graphsOr(own ...*topology.Graph) []*topology.Graph {
	if len(e.Graphs) > 0 {
		return e.Graphs
	}
	for i := range own {
		if e.ByHops {
			own[i] = own[i].ByHops()
		}
	}
	return own
}

// row adds to the table with a title, which starts a section if need be.
func row(sections *[]report.Section, title string, labels int, header []string) *report.Table {
	i := slices.IndexFunc(*sections, func(s report.Section) bool { return s.Title == title })
	if i < 0 {
		i, *sections = len(*sections), append(*sections, report.Section{Title: title, Table: report.Table{Header: header, Labels: labels}})
	}
	return &(*sections)[i].Table
}

// theGroup is that of an experiment with only one.
var theGroup = netip.MustParseAddr("239.1.1.1")

// startNetwork returns a simulation that has settled, with the roles of the thesis unless it is given others.
// Nothing fails in these experiments, so hellos are few.
func startNetwork(g *topology.Graph, cfg network.Config) *network.Network {
	roles := multicast.PaperRoles(g, g.Central(g.Largest()), coresOf(string(cfg.RoutingOf(theGroup))), cfg.Seed)
	if cfg.Managers = roles.Managers; cfg.Cores == nil {
		cfg.Cores = roles.Cores
	}
	if cfg.Flat {
		cfg.Managers = cfg.Managers[:1]
	}
	cfg.HelloInterval = 2 * time.Second
	net := multicast.NewNetwork(g, cfg)
	net.Run(5 * time.Second)
	return net
}

// every calls a function now, and then at intervals for as long as it returns true.
func every(net *network.Network, interval time.Duration, call func() bool) {
	if call() {
		net.After(interval, func() { every(net, interval, call) })
	}
}

// groupState returns the entries that the relays keep for groups: in all, and at the one with the most.
func groupState(net *network.Network) (total, most int) {
	for _, s := range net.Stats() {
		total, most = total+s.GroupState(), max(most, s.GroupState())
	}
	return total, most
}
