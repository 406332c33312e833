package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/relay"
)

type planCommand struct {
	File string            `arg:"" help:"A network's file, whose name ends in .toml, or a topology in GraphML or STP."`
	By   placement.Ranking `help:"average-distance, path-count or degree. The default is the file's placement, or the first." enum:",average-distance,path-count,degree" default:"" placeholder:"RANKING"`
	JSON bool              `name:"json" help:"Print JSON."`
}

func (c *planCommand) plans(stderr io.Writer) ([]relay.Plan, error) {
	if !strings.EqualFold(filepath.Ext(c.File), ".toml") {
		g, err := topology.ReadFile(c.File)
		if err != nil {
			return nil, err
		}
		if connected := len(g.Largest()); connected < len(g.Nodes) {
			fmt.Fprintf(stderr, "%s: using the %d of its %d nodes that form its largest connected part\n", usertext.Printable(c.File), connected, len(g.Nodes))
		}
		var ranked []string
		for _, id := range c.By.Rank(g.Map())[:len(g.Largest())] {
			ranked = append(ranked, g.Nodes[id-1].ID)
		}
		return []relay.Plan{{Managers: placement.Managers(ranked), Cores: placement.Cores(ranked)}}, nil
	}
	cfg, err := relay.ReadLayout(c.File)
	if err != nil {
		return nil, err
	}
	cfg.Placement = cmp.Or(c.By, cfg.Placement)
	return cfg.Plans(), nil
}

func (c *planCommand) Run(_ context.Context, stdout, stderr io.Writer) error {
	plans, err := c.plans(stderr)
	if err != nil {
		return err
	}
	if c.JSON {
		return cli.WriteJSON(stdout, struct {
			Version int          `json:"version"`
			Plans   []relay.Plan `json:"plans"`
		}{1, plans})
	}
	for _, p := range plans {
		in := ""
		if p.Region != "" {
			in = " of " + p.Region
		}
		fmt.Fprintln(stdout, usertext.Printable("managers"+in+": "+strings.Join(p.Managers, ", ")))
		fmt.Fprintln(stdout, usertext.Printable("cores"+in+": "+cmp.Or(strings.Join(p.Cores, ", "), "none")))
	}
	return nil
}
