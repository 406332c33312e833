package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/encoding/usertext"
)

// graphFlags says how to take a topology.
type graphFlags struct {
	Cost  string  `help:"What a link costs: its length or weight in the file, or hops for 1 each." enum:"length,weight,distance,hops" default:"length"`
	Cores float64 `help:"Share of the nodes that are candidate cores (default 1 for cmmr, 0.2 for the rest)." placeholder:"0.2"`
	Seed  uint64  `help:"Seed of the cores, of generated graphs and of members." default:"1"`
}

func (f graphFlags) validate(known []string, routings ...string) error {
	if !(f.Cores >= 0 && f.Cores <= 1) {
		return cli.Usagef("--cores %v is not from 0 to 1", f.Cores)
	}
	for _, name := range routings {
		if !slices.Contains(known, name) {
			return cli.Usagef("unknown routing %q; use one of %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

func (f graphFlags) costed(g *topology.Graph) *topology.Graph {
	if f.Cost == "hops" {
		return g.ByHops()
	}
	return g
}

type treeCommand struct {
	Topology string   `arg:"" help:"A GraphML or STP file, or waxman, transit-stub, regions or areas, with -NODES after it for another size."`
	Routing  string   `help:"cmmr, cmmr-1998, dense, dcm, pim-sm, cbt, spt or kmb." default:"cmmr"`
	Members  []string `help:"The nodes that join, in order. By default, an STP file's terminals." placeholder:"ID"`

	Graph  graphFlags `embed:""`
	Output output     `embed:"" group:"Output"`
}

func (c *treeCommand) Run(_ context.Context, stdout, stderr io.Writer) error {
	if err := c.Graph.validate(bench.TreeRoutings(), c.Routing); err != nil {
		return err
	}
	g, err := bench.LoadGraph(c.Topology, c.Graph.Seed)
	if err != nil {
		return err
	}
	e := bench.Tree{Graph: c.Graph.costed(g), Routing: c.Routing, Cores: c.Graph.Cores, Seed: c.Graph.Seed}
	for _, id := range c.Members {
		if e.Members = append(e.Members, g.Find(strings.TrimSpace(id))); slices.Contains(e.Members, -1) {
			return cli.Usagef("--members: %s has no node %q; its first is %q", c.Topology, id, g.Nodes[0].ID)
		}
	}
	if e.Members == nil {
		if e.Members = g.Terminals; e.Members == nil {
			return cli.Usagef("%s names no terminals, so give --members, such as %s,%s", c.Topology, g.Nodes[0].ID, g.Nodes[1].ID)
		}
	}
	return c.Output.run(stdout, stderr, func(bench.Options) (result, error) { return e.Run() })
}

// load reads some topologies.
func (f graphFlags) load(paths []string, stderr io.Writer) (graphs []*topology.Graph, err error) {
	for _, path := range paths {
		g, err := bench.LoadGraph(path, f.Seed)
		if err != nil {
			return nil, err
		}
		switch connected := len(g.Largest()); {
		case connected < 4:
			return nil, fmt.Errorf("%s has only %d nodes that are connected, and a comparison needs 4", path, connected)
		case connected < len(g.Nodes):
			fmt.Fprintf(stderr, "%s: using the %d of its %d nodes that form its largest connected part\n", usertext.Printable(path), connected, len(g.Nodes))
		}
		if slices.ContainsFunc(graphs, func(o *topology.Graph) bool { return o.Name == g.Name }) {
			g.Name += " (" + strconv.Itoa(len(graphs)+1) + ")"
		}
		graphs = append(graphs, f.costed(g))
	}
	return graphs, nil
}

type routingCommand struct {
	Files   []string      `arg:"" optional:"" help:"Topologies, as for tree. By default, graphs like those of each study's paper."`
	Study   []bench.Study `help:"Run only these, of trees, workloads, placement, relocation, hour, areas and scale. By default, the first three on files, and otherwise all but the last." enum:"trees,workloads,placement,relocation,hour,areas,scale" placeholder:"NAME"`
	Routing []string      `help:"Run only these, in the first two studies." placeholder:"NAME"`

	Graph  graphFlags `embed:""`
	Output output     `embed:"" group:"Output"`
}

func (c *routingCommand) Run(ctx context.Context, stdout, stderr io.Writer) (err error) {
	if err := c.Graph.validate(bench.RoutingNames(), c.Routing...); err != nil {
		return err
	}
	e := bench.Routing{Cores: c.Graph.Cores, Seed: c.Graph.Seed, ByHops: c.Graph.Cost == "hops"}
	e.Studies = slices.DeleteFunc(bench.Studies(), func(s bench.Study) bool { return !slices.Contains(c.Study, s) })
	e.Routings = slices.DeleteFunc(bench.RoutingNames(), func(name string) bool { return !slices.Contains(c.Routing, name) })
	if e.Graphs, err = c.Graph.load(c.Files, stderr); err != nil {
		return err
	}
	for _, s := range e.Studies {
		if len(c.Files) > 0 && (s == bench.Hour || s == bench.Areas || s == bench.Scale) {
			fmt.Fprintf(stderr, "the study %s runs on graphs of its own, and not on those given\n", s)
		}
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		e.Options = o
		return e.Run(ctx)
	})
}
