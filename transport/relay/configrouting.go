package relay

import (
	"slices"
	"strings"
	"time"

	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

// This file checks the parts of NET.toml that say how groups are routed.

type regionFile struct {
	Name    string   `toml:"name"`
	Parent  string   `toml:"parent"`
	Groups  []string `toml:"groups"`
	Scope   string   `toml:"scope"`
	Roaming string   `toml:"roaming"`
}

type rangeFile struct {
	Groups  []string `toml:"groups"`
	Routing string   `toml:"routing"`
}

type relocationFile struct {
	Search    string `toml:"search"`
	Weight    string `toml:"weight"`
	Threshold *int   `toml:"threshold_pct"`
	HoldDown  string `toml:"hold_down"`
}

// oneOf returns the choice that a setting names, in any case, or the zero value if it is not set.
func oneOf[T ~string](c *checker, key, text string, choices ...T) T {
	choice := T(strings.ToLower(strings.TrimSpace(text)))
	if choice != "" && !slices.Contains(choices, choice) {
		names := make([]string, len(choices))
		for i, name := range choices {
			names[i] = string(name)
		}
		c.failf(key, "", "unknown %s %q; use %s or %s", key, text, strings.Join(names[:len(names)-1], ", "), names[len(names)-1])
	}
	return choice
}

func (c *checker) duration(key, text string) time.Duration {
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if text != "" && (err != nil || d < time.Second || d > 24*time.Hour) {
		c.failf(key, "", `%q is not a time from 1s to 24h, such as "30s" or "5m"`, text)
	}
	return d
}

func (c *checker) routing(cfg *Config, f configFile) {
	cfg.Routing = oneOf(c, "routing", f.Routing, routing.Modes()...)
	cfg.Placement = oneOf(c, "placement", f.Placement, placement.Rankings()...)
	cfg.SessionEnd = c.duration("session_end", f.SessionEnd)
	c.table = table{"relocation", 0}
	cfg.Relocation = cmmr.Relocation{
		Search: oneOf(c, "search", f.Relocation.Search, append(placement.Searches(), cmmr.NoSearch)...), Weight: oneOf(c, "weight", f.Relocation.Weight, placement.Weights()...),
		Threshold: float64(c.limit("threshold_pct", f.Relocation.Threshold, 99)) / 100, HoldDown: c.duration("hold_down", f.Relocation.HoldDown),
	}
	for i, r := range f.Ranges {
		if c.table = (table{"range", i}); len(r.Groups) == 0 || r.Routing == "" {
			c.failf("range", "", "it needs both groups and routing")
		}
		cfg.Ranges = append(cfg.Ranges, routing.Range{Groups: c.ranges("groups", r.Groups), Routing: oneOf(c, "routing", r.Routing, routing.Modes()...)})
	}
}

// maxDepth is how deep regions may be nested.
const maxDepth = 8

func (c *checker) regions(cfg *Config, files []regionFile, ids map[linkstate.ID]string) {
	scopes, parents := map[string]uint8{"realm": 3, "admin": 4, "site": 5, "organization": 8, "organisation": 8}, map[string]string{}
	for i, r := range files {
		c.table = table{"region", i}
		c.name(r.Name, regionID(r.Name), ids)
		roaming := oneOf(c, "roaming", r.Roaming, "off", "hybrid", routing.Tunnel, routing.Virtual, routing.Upgrade)
		scope := scopes[strings.ToLower(r.Scope)]
		if scope == 0 {
			oneOf(c, "scope", r.Scope, "realm", "admin", "site", "organization")
		}
		switch parents[r.Name] = r.Parent; roaming {
		case "off":
			roaming = ""
		case "hybrid": // a move within the scope is by residual membership in any case
			roaming = routing.Tunnel
		}
		cfg.Regions = append(cfg.Regions, Region{Name: r.Name, Parent: r.Parent, Groups: c.ranges("groups", r.Groups), IPv6Scope: scope, Roaming: roaming})
	}
	for i, r := range files {
		c.table = table{"region", i}
		if _, known := parents[r.Parent]; !known && r.Parent != "" {
			c.failf("parent", "", "no region is named %q", r.Parent)
		}
		above := r.Name
		for range maxDepth {
			above = parents[above]
		}
		if above != "" {
			c.failf("parent", "", "%q is inside itself, or more than %d deep", r.Name, maxDepth)
		}
	}
}

// layout wants each region to be whole, as a path between two of its relays cannot leave it, and each segment to be in one.
func (c *checker) layout(cfg *Config, neighbours [][]int) {
	regions, entries, segments := cfg.network().Regions, map[string]int{}, map[string]string{}
	for i, n := range cfg.Relays {
		c.table = table{"relay", i}
		if n.Region != "" && !slices.ContainsFunc(cfg.Regions, func(r Region) bool { return r.Name == n.Region }) {
			c.failf("region", "", "no [[region]] is named %q", n.Region)
		}
		if region, seen := segments[n.Segment]; seen && n.Segment != "" && region != n.Region {
			c.failf("segment", "", "the relays of %q are in different regions", n.Segment)
		}
		const room = 2 * linkstate.MaxLinks // for the regions in it and round it
		if segments[n.Segment], entries[n.Region] = n.Region, entries[n.Region]+1; entries[n.Region] > linkstate.MaxEntries-room*min(len(cfg.Regions), 1) {
			c.failf("region", "", "there are over %d relays directly in one region, or in none; divide them", entries[n.Region]-1)
		}
	}
	for i, region := range cfg.Regions {
		if c.table = (table{"region", i}); c.err != nil {
			return
		}
		left := map[int]bool{}
		var queue []int
		for j, n := range cfg.Relays {
			if left[j] = regions.Holds(regionID(region.Name), linkstate.IDOf(n.Name)); left[j] && queue == nil {
				left[j], queue = false, []int{j}
			}
		}
		for k := 0; k < len(queue); k++ {
			for _, j := range neighbours[queue[k]] {
				if left[j] {
					left[j], queue = false, append(queue, j)
				}
			}
		}
		for j, n := range cfg.Relays {
			if left[j] {
				c.failf("name", "", "%q has no path to %q within %q; link them there", n.Name, cfg.Relays[queue[0]].Name, region.Name)
			}
		}
	}
}
