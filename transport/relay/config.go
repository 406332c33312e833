package relay

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/router"
	"github.com/avsync/avsync/transport/tunnel"
)

// Config describes a network. Every relay has the same one; see [ReadConfig].
type Config struct {
	// Key is that between relays. MemberKey is for hosts; without it, none can attach.
	Key, MemberKey tunnel.Key
	// Routing is cmmr.Nearest by default.
	Routing cmmr.Rules
	// Groups are relayed, but for Except and those that are link-local. If there
	// are none, the defaults are the local scopes, except SSDP's groups.
	Groups, Except []netip.Prefix
	// The most groups, and attached hosts, of one relay. The defaults are 16,384 and 1,024.
	MaxGroups, MaxMembers int
	Relays                []Node
}

// Node describes one relay.
type Node struct {
	Name string
	// Address is the HOST:PORT at which others reach it, and Listen the one to bind, if that differs.
	Address, Listen string
	// Links names neighbours. Naming a link at either end is enough.
	Links []string
	// Core and Manager make it a candidate. If no relay is one, they are chosen.
	Core, Manager bool
	// LANGroups always have members on its LAN; see lan.Config.
	LANGroups []netip.AddrPort
	// LANTTL is the time to live of what it sends there. The default is 1, or 0 on a loopback.
	LANTTL int
}

const defaultMaxMembers = 1024

var (
	defaultGroups = prefixes("239.0.0.0/8", "ff05::/16", "ff08::/16", "ff15::/16", "ff18::/16")
	defaultExcept = prefixes("239.255.255.250/32", "ff05::c/128", "ff08::c/128")
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

// Relayed reports whether a group may be relayed.
func (c *Config) Relayed(group netip.Addr) bool {
	has := func(p netip.Prefix) bool { return p.Contains(group) }
	if !routable(group) || slices.ContainsFunc(c.Except, has) {
		return false
	}
	if len(c.Groups) == 0 {
		return slices.ContainsFunc(defaultGroups, has) && !slices.ContainsFunc(defaultExcept, has)
	}
	return slices.ContainsFunc(c.Groups, has)
}

// routable reports whether an address is a group with a scope wider than one link.
func routable(group netip.Addr) bool {
	const linkLocal = 2
	if group.Is4() {
		return group.IsMulticast() && !group.IsLinkLocalMulticast()
	}
	return group.IsMulticast() && !group.Is4In6() && group.As16()[1]&15 > linkLocal
}

func (c *Config) index(name string) int {
	return slices.IndexFunc(c.Relays, func(n Node) bool { return n.Name == name })
}

// neighbours returns the neighbours of every relay, by index.
func (c *Config) neighbours() [][]int {
	all, index := make([][]int, len(c.Relays)), map[string]int{}
	for i, n := range c.Relays {
		index[n.Name] = i
	}
	for i, n := range c.Relays {
		for _, name := range n.Links {
			if j, ok := index[name]; ok && j != i && !slices.Contains(all[i], j) {
				all[i], all[j] = append(all[i], j), append(all[j], i)
			}
		}
	}
	return all
}

// Describe returns a line for each relay, with its links and the roles that it has or is given.
func (c *Config) Describe() (lines []string) {
	neighbours := c.neighbours()
	managers := c.managers(neighbours)
	for i, n := range c.Relays {
		var links []string
		for _, j := range neighbours[i] {
			links = append(links, c.Relays[j].Name)
		}
		line := fmt.Sprintf("%s at %s, linked to %s", n.Name, n.Address, cmp.Or(strings.Join(links, ", "), "none"))
		if c.isCore(i) {
			line += "; core"
		}
		if rank := slices.Index(managers, i); rank >= 0 {
			line += fmt.Sprintf("; manager %d", rank+1)
		}
		lines = append(lines, line)
	}
	return lines
}

func (c *Config) isCore(i int) bool {
	return c.Relays[i].Core || !slices.ContainsFunc(c.Relays, func(n Node) bool { return n.Core })
}

// routerConfig returns the part of the configuration for a relay's router.
func (c *Config) routerConfig(self int) router.Config {
	neighbours := c.neighbours()
	cfg := router.Config{Rules: c.Routing, MaxGroups: c.MaxGroups, Core: c.isCore(self)}
	for _, i := range neighbours[self] {
		cfg.Neighbours = append(cfg.Neighbours, linkstate.IDOf(c.Relays[i].Name))
	}
	if rank := slices.Index(c.managers(neighbours), self); rank >= 0 {
		cfg.Manager = uint8(max(255-rank, 1))
	}
	return cfg
}

// managers returns the candidates in order: as they are listed, or else the three
// relays with the fewest hops to the rest (Liu 4.2.2.1).
func (c *Config) managers(neighbours [][]int) (order []int) {
	for i, n := range c.Relays {
		if n.Manager {
			order = append(order, i)
		}
	}
	if order != nil {
		return order
	}
	total := make([]int, len(c.Relays))
	for from := range c.Relays {
		hops := slices.Repeat([]int{len(c.Relays)}, len(c.Relays))
		hops[from] = 0
		for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
			for _, next := range neighbours[queue[0]] {
				if hops[next] == len(c.Relays) {
					hops[next], queue = hops[queue[0]]+1, append(queue, next)
				}
			}
		}
		for _, h := range hops {
			total[from] += h
		}
		order = append(order, from)
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(total[a], total[b]) })
	return order[:min(len(order), 3)]
}
