package router

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/dense"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// DefaultMaxGroups is the default of [Network.MaxGroups].
const DefaultMaxGroups = 16384

// Config can be changed while a router runs, but for the regions that it is in.
type Config struct {
	Network
	// Neighbours are the relays that it has links to, and Segment those of them that share its LAN.
	Neighbours, Segment []linkstate.ID
	// Thresholds has the least time to live with which a packet of dense mode is sent to a neighbour.
	Thresholds map[linkstate.ID]uint8
	// Core makes it a candidate core, and Manager above 0 a candidate manager with that priority.
	Core    bool
	Manager uint8
}

// Network is what all the relays of a network must agree on. The zero value works.
type Network struct {
	Regions *linkstate.Regions
	// Scopes says which groups belong to each region. The rest belong to the whole network.
	Scopes map[linkstate.ID]Scope
	// Routing is for the groups that are in none of the Ranges, of which the first that fits counts.
	Routing    routing.Mode
	Ranges     []routing.Range
	Relocation cmmr.Relocation
	// SessionEnd and Upkeep are as in [dense.Config].
	SessionEnd time.Duration
	Upkeep     dense.Upkeep
	Handover   Handover
	// MaxGroups bounds each kind of state that a relay keeps for groups.
	MaxGroups int
	// HelloInterval is 100 ms by default. A long simulation without failures is quicker with more.
	HelloInterval time.Duration
}

// Scope is the groups that belong to a region.
type Scope struct {
	Groups []netip.Prefix
	// IPv6 is the widest scope of RFC 7346 that does not reach beyond the region, such as 5 for a site.
	IPv6    uint8
	Roaming routing.Roaming
}

// Handover is how a relay gets the groups of a member that has moved to it within their scope.
type Handover uint8

const (
	// Residual joins at the previous relay, which sends on what the member missed.
	Residual Handover = iota
	// Anew joins as for any new member. It is for comparison.
	Anew
	// ThroughHome has the member's home relay tunnel to it, as Mobile IP does. It is for comparison.
	ThroughHome
)

func covers(ranges []netip.Prefix, group netip.Addr) bool {
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(group) })
}

// RoutingOf returns the protocol of a group.
func (n *Network) RoutingOf(group netip.Addr) routing.Mode {
	for _, r := range n.Ranges {
		if covers(r.Groups, group) {
			return r.Routing
		}
	}
	return cmp.Or(n.Routing, routing.CMMR)
}

// Uses reports whether any group has a protocol.
func (n *Network) Uses(protocol routing.Mode) bool {
	return cmp.Or(n.Routing, routing.CMMR) == protocol || slices.ContainsFunc(n.Ranges, func(r routing.Range) bool { return r.Routing == protocol })
}

// GroupAt returns the group that an address means at a relay.
func (n *Network) GroupAt(relay linkstate.ID, addr netip.Addr) routing.Group {
	return n.GroupIn(n.Regions.Parent(relay), addr)
}

// GroupIn returns the group that an address means in a region: that of the smallest, from there outward, that claims the address.
func (n *Network) GroupIn(region linkstate.ID, addr netip.Addr) routing.Group {
	for ; region != linkstate.Whole; region = n.Regions.Parent(region) {
		if s := n.Scopes[region]; covers(s.Groups, addr) || addr.Is6() && addr.As16()[1]&15 <= s.IPv6 {
			break
		}
	}
	return routing.Group{Addr: addr, Scope: region}
}

// Serves reports whether a relay may have a group's packets.
func (n *Network) Serves(relay linkstate.ID, group routing.Group) bool {
	return n.Regions.Holds(group.Scope, relay) || n.Scopes[group.Scope].Roaming != ""
}

func (n *Network) helloInterval() time.Duration { return cmp.Or(n.HelloInterval, helloInterval) }

func (n *Network) maxGroups() int { return cmp.Or(n.MaxGroups, DefaultMaxGroups) }
