package relay

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

// Plan is the roles of one region's own relays.
type Plan struct {
	// Region is empty for the relays that are in none.
	Region string `json:"region,omitempty"`
	// Managers and Cores name the candidates, the best first.
	Managers []string `json:"managers"`
	Cores    []string `json:"cores"`
}

// Plans recommends roles for each region that has relays of its own, whatever roles they have. Every link counts as one hop.
func (c *Config) Plans() (plans []Plan) {
	neighbours := c.neighbours()
	for _, region := range slices.Concat([]Region{{}}, c.Regions) {
		if p := c.plan(region.Name, neighbours); p.Managers != nil {
			plans = append(plans, p)
		}
	}
	return plans
}

func (c *Config) plan(region string, neighbours [][]int) Plan {
	links, borders := map[linkstate.ID][]linkstate.Link{}, []string{}
	for i, n := range c.Relays {
		if n.Region != region {
			continue
		}
		links[linkstate.ID(i+1)] = nil
		for _, j := range neighbours[i] {
			if c.Relays[j].Region == region {
				links[linkstate.ID(i+1)] = append(links[linkstate.ID(i+1)], linkstate.Link{To: linkstate.ID(j + 1), Cost: time.Millisecond})
			} else {
				borders = append(borders, n.Name)
			}
		}
	}
	if len(links) == 0 {
		return Plan{}
	}
	var ranked []string
	for _, id := range c.Placement.Rank(linkstate.MapOf(links)) {
		ranked = append(ranked, c.Relays[id-1].Name)
	}
	p, network := Plan{region, placement.Managers(ranked), placement.Cores(ranked)}, c.network()
	switch {
	case network.Uses(routing.DCM) && len(c.Regions) > 0: // an area's cores are at its edge, and the backbone needs none
		p.Cores = slices.DeleteFunc(slices.Clone(ranked), func(name string) bool { return region == "" || !slices.Contains(borders, name) })
	case !network.Uses(routing.DCM) && !network.Uses(routing.CMMR1998): // the nearest core is then a group's first member, and no site has media for nobody
		p.Cores = ranked
	}
	return p
}

// roles returns those of a region's relays: each kind as the configuration has it, or if none of them has that, as planned.
func (c *Config) roles(region string, neighbours [][]int) Plan {
	p := Plan{Region: region}
	for _, n := range c.Relays {
		if n.Region == region && n.Manager {
			p.Managers = append(p.Managers, n.Name)
		}
		if n.Region == region && n.Core {
			p.Cores = append(p.Cores, n.Name)
		}
	}
	if p.Managers == nil || p.Cores == nil {
		planned := c.plan(region, neighbours)
		if p.Managers == nil {
			p.Managers = planned.Managers
		}
		if p.Cores == nil {
			p.Cores = planned.Cores
		}
	}
	return p
}

// Describe returns a line for each relay, with its links and the roles that it has or is given.
func (c *Config) Describe() (lines []string) {
	neighbours, roles := c.neighbours(), map[string]Plan{}
	for i, n := range c.Relays {
		var links []string
		for _, j := range neighbours[i] {
			links = append(links, c.Relays[j].Name)
		}
		line := fmt.Sprintf("%s at %s, linked to %s", n.Name, n.Address, cmp.Or(strings.Join(links, ", "), "none"))
		if _, known := roles[n.Region]; !known {
			roles[n.Region] = c.roles(n.Region, neighbours)
		}
		if n.Region != "" {
			line += "; in " + n.Region
		}
		if slices.Contains(roles[n.Region].Cores, n.Name) {
			line += "; core"
		}
		if rank := slices.Index(roles[n.Region].Managers, n.Name); rank >= 0 {
			line += fmt.Sprintf("; manager %d", rank+1)
		}
		lines = append(lines, line)
	}
	return lines
}
