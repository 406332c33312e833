package relay

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/relay/internal/tunnel"
	"github.com/avsync/avsync/transport/routing"
)

// Config describes a network. Every relay has the same one; see [ReadConfig].
type Config struct {
	// Key is that between relays. MemberKey is for hosts; without it, none can attach.
	Key, MemberKey Key
	// Routing is for the groups that are in none of the Ranges, of which the first that fits counts. It is CMMR by default.
	Routing routing.Mode
	Ranges  []routing.Range
	// Placement chooses the roles that no relay of a region is given.
	Placement  placement.Ranking
	Relocation cmmr.Relocation
	// SessionEnd is how long a flow of dense mode is silent before its state goes: 5 minutes by default.
	SessionEnd time.Duration
	// Groups are relayed, but for Except and those that are link-local. If there
	// are none, the defaults are the local scopes, except SSDP's groups, and the source-specific ranges.
	Groups, Except []netip.Prefix
	// The most groups, and attached hosts, of one relay. The defaults are 16,384 and 1,024.
	MaxGroups, MaxMembers int
	Regions               []Region
	Relays                []Node
}

// Region describes a part of the network that has its own manager and cores, and is one entry to the rest.
type Region struct {
	// Parent names the region that it is in, if any.
	Name, Parent string
	// Groups stay within it, and so do IPv6 groups with a scope up to IPv6Scope. That is by default
	// 5, a site, or for a region with others in it 8, an organization.
	Groups    []netip.Prefix
	IPv6Scope uint8
	// Roaming is how these reach a member that has moved out. By default they do not.
	Roaming routing.Roaming
}

// Node describes one relay.
type Node struct {
	Name string
	// Address is the HOST:PORT at which others reach it, and Listen the one to bind, if that differs.
	Address, Listen string
	// Links names neighbours. Naming a link at either end is enough.
	Links []string
	// Region names the one that it is directly in, if any.
	Region string
	// Segment names a LAN that it shares with other relays, which links them all. Dense mode treats those links as one.
	Segment string
	// TTLThresholds has the least time to live with which it sends a packet of dense mode to a neighbour.
	TTLThresholds map[string]uint8
	// Core and Manager make it a candidate. If no relay of its region is one, they are chosen.
	Core, Manager bool
	// LANGroups always have members on its LAN; see lan.Config.
	LANGroups []netip.AddrPort
	// LANTTL is the time to live of what it sends there. The default is 1, or 0 on a loopback.
	LANTTL int
	// LANReorder, if not 0, is how long a packet for its LAN may wait for those before it to be repaired.
	LANReorder time.Duration
	// LANIGMPVersion is that of its queries, from 1 to 3. By default it follows the oldest querier that it hears.
	LANIGMPVersion int
	// LANOwnSource makes it send to its LAN from its own address, and not from each sender's.
	LANOwnSource bool
}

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
		return sourceSpecific(group) || slices.ContainsFunc(defaultGroups, has) && !slices.ContainsFunc(defaultExcept, has)
	}
	return slices.ContainsFunc(c.Groups, has)
}

// sourceSpecific reports whether a group is in 232.0.0.0/8 or ff3x::/32 (RFC 4607).
func sourceSpecific(group netip.Addr) bool {
	if group.Is4() {
		return group.As4()[0] == 232
	}
	b := group.As16()
	return b[1]>>4 == 3 && b[2]|b[3] == 0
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
	segments := map[string][]string{}
	for i, n := range c.Relays {
		if index[n.Name] = i; n.Segment != "" {
			segments[n.Segment] = append(segments[n.Segment], n.Name)
		}
	}
	for i, n := range c.Relays {
		for _, name := range slices.Concat(n.Links, segments[n.Segment]) {
			if j, ok := index[name]; ok && j != i && !slices.Contains(all[i], j) {
				all[i], all[j] = append(all[i], j), append(all[j], i)
			}
		}
	}
	return all
}

func regionID(name string) linkstate.ID {
	if name == "" {
		return linkstate.Whole
	}
	return linkstate.IDOf("\x00" + name) // no relay's name has that, so a region may share one
}

// network returns the part of the configuration that all the routers share.
func (c *Config) network() router.Network {
	n := router.Network{Routing: c.Routing, Ranges: c.Ranges, Relocation: c.Relocation, SessionEnd: c.SessionEnd, MaxGroups: c.MaxGroups}
	if len(c.Regions) == 0 {
		return n
	}
	n.Regions, n.Scopes = &linkstate.Regions{}, map[linkstate.ID]router.Scope{}
	for _, r := range c.Regions {
		const site, organization = 5, 8
		scope := router.Scope{Groups: r.Groups, IPv6: cmp.Or(r.IPv6Scope, site), Roaming: r.Roaming}
		if r.IPv6Scope == 0 && slices.ContainsFunc(c.Regions, func(inner Region) bool { return inner.Parent == r.Name }) {
			scope.IPv6 = organization
		}
		n.Regions.AddRegion(regionID(r.Name), regionID(r.Parent))
		n.Scopes[regionID(r.Name)] = scope
	}
	for _, r := range c.Relays {
		n.Regions.AddRelay(linkstate.IDOf(r.Name), regionID(r.Region))
	}
	return n
}

// lineage returns the regions that a relay is in, the smallest first.
func (c *Config) lineage(n Node) (names []string) {
	for name := n.Region; name != "" && len(names) <= maxDepth; {
		names = append(names, name)
		i := slices.IndexFunc(c.Regions, func(r Region) bool { return r.Name == name })
		if name = ""; i >= 0 {
			name = c.Regions[i].Parent
		}
	}
	return names
}

// serverConfig returns the part of the configuration for one relay.
func (c *Config) serverConfig(self int) attach.Config {
	node, neighbours := c.Relays[self], c.neighbours()
	roles := c.roles(node.Region, neighbours)
	cfg := router.Config{Network: c.network(), Core: slices.Contains(roles.Cores, node.Name), Thresholds: map[linkstate.ID]uint8{}}
	if rank := slices.Index(roles.Managers, node.Name); rank >= 0 {
		cfg.Manager = uint8(max(255-rank, 1))
	}
	for _, i := range neighbours[self] {
		far, id := c.Relays[i], linkstate.IDOf(c.Relays[i].Name)
		if cfg.Neighbours, cfg.Thresholds[id] = append(cfg.Neighbours, id), node.TTLThresholds[far.Name]; node.Segment != "" && far.Segment == node.Segment {
			cfg.Segment = append(cfg.Segment, id)
		}
	}
	return attach.Config{Config: cfg, Relayed: c.Relayed, MaxHosts: c.MaxMembers, LANReorder: node.LANReorder, Secret: tunnel.Key(c.Key).Derive("ticket")}
}
