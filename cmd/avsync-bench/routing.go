package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/bench/multicast"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/cli"
)

// graphFlags says how to take a topology.
type graphFlags struct {
	Cost  string  `help:"What a link costs: its length or weight in the file, or hops for 1 each." enum:"length,weight,distance,hops" default:"length"`
	Cores float64 `help:"Share of the nodes that are candidate cores (default 1 for cmmr, 0.2 for the rest)." placeholder:"0.2"`
	Seed  uint64  `help:"Seed of the cores, of generated graphs and of members." default:"1"`
}

func (f graphFlags) validate(routings ...string) error {
	if !(f.Cores >= 0 && f.Cores <= 1) {
		return cli.Usagef("--cores %v is not from 0 to 1", f.Cores)
	}
	for _, name := range routings {
		if err := multicast.Validate(name); err != nil {
			return cli.Usagef("%w", err)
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
	Topology string   `arg:"" help:"A GraphML or STP file, or waxman or transit-stub, with -NODES after it if not 250."`
	Routing  string   `help:"cmmr, cmmr-1998, pim-sm, cbt, spt or kmb." default:"cmmr"`
	Members  []string `help:"The nodes that join, in order. By default, an STP file's terminals." placeholder:"ID"`

	Graph  graphFlags `embed:""`
	Output output     `embed:"" group:"Output"`
}

func (c *treeCommand) Run(_ context.Context, stdout, stderr io.Writer) error {
	if err := c.Graph.validate(c.Routing); err != nil {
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

type routingCommand struct {
	Files   []string `arg:"" optional:"" help:"Topologies, as for tree. By default, five graphs like the thesis's and a transit-stub one."`
	Routing []string `help:"Run only these." placeholder:"NAME"`

	Graph  graphFlags `embed:""`
	Output output     `embed:"" group:"Output"`
}

func (c *routingCommand) Run(ctx context.Context, stdout, stderr io.Writer) error {
	if err := c.Graph.validate(c.Routing...); err != nil {
		return err
	}
	e := bench.Routing{Cores: c.Graph.Cores, Seed: c.Graph.Seed}
	for _, name := range multicast.Names() {
		if slices.Contains(c.Routing, name) {
			e.Routings = append(e.Routings, name)
		}
	}
	for _, path := range c.Files {
		g, err := bench.LoadGraph(path, c.Graph.Seed)
		if err != nil {
			return err
		}
		if apart := len(g.Nodes) - len(g.Largest()); apart > 0 {
			fmt.Fprintf(stderr, "%s: %d nodes are not connected to the rest, and are left out\n", cli.Printable(path), apart)
		}
		if slices.ContainsFunc(e.Graphs, func(o *topology.Graph) bool { return o.Name == g.Name }) {
			g.Name += " (" + strconv.Itoa(len(e.Graphs)+1) + ")"
		}
		e.Graphs = append(e.Graphs, g)
	}
	if len(c.Files) == 0 {
		e.Graphs = bench.PaperGraphs(c.Graph.Seed)
	}
	for i, g := range e.Graphs {
		e.Graphs[i] = c.Graph.costed(g)
	}
	return c.Output.run(stdout, stderr, func(o bench.Options) (result, error) {
		e.Options = o
		return e.Run(ctx)
	})
}
