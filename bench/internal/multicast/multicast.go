// Package multicast builds a group's tree in a graph: by our protocols, in the
// simulator, and by the baselines.
package multicast

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/routing"
)

// The baselines.
const (
	// PIMSM is the shared tree of a rendezvous point that a hash, and so chance, picks from the cores.
	PIMSM = "pim-sm"
	// CBT is the tree of one core, placed by hand at the most central of them.
	CBT = "cbt"
	// SPT is the shortest paths from the longest-standing member.
	SPT = "spt"
	// KMB is the Steiner heuristic, which is given all the members at once.
	KMB = "kmb"
)

// Names returns ours, the default first, and then the baselines.
func Names() []string {
	return []string{string(routing.CMMR), string(routing.CMMR1998), string(routing.Dense), string(routing.DCM), PIMSM, CBT, SPT, KMB}
}

// Roles is the candidates of a network.
type Roles struct {
	// Cores has the most central first.
	Cores []int
	// Managers has the most central node of each region, and of the whole graph first.
	Managers []int
}

// PaperRoles returns the roles of Liu 4.3.3 among connected nodes, the most central first: the manager
// is at the centre, and a share of the nodes that are not leaves are cores.
func PaperRoles(g *topology.Graph, central []int, share float64, seed uint64) Roles {
	inner := slices.DeleteFunc(slices.Clone(central), func(i int) bool { return len(g.Nodes[i].Links) < 2 && i != central[0] && share < 1 })
	chosen := rand.New(rand.NewPCG(seed, 2)).Perm(len(inner))[:min(max(int(share*float64(len(central))), 1), len(inner))]
	slices.Sort(chosen)
	var roles Roles
	for _, i := range central {
		if !slices.ContainsFunc(roles.Managers, func(m int) bool { return g.Nodes[m].Region == g.Nodes[i].Region }) {
			roles.Managers = append(roles.Managers, i)
		}
	}
	for _, i := range chosen {
		roles.Cores = append(roles.Cores, inner[i])
	}
	return roles
}

// Event is a node that joins a group, or leaves it if it is a member.
type Event = int

// Builder follows some groups as their members change.
type Builder interface {
	// Step applies an event to each group, or none where that is negative.
	Step(events ...Event) error
	// Settle lets whatever is under way finish.
	Settle()
	Tree(group int) topology.Tree
	// Messages returns the control messages so far, each counted at every hop.
	Messages() float64
	// Reset makes every member leave, and starts with new groups.
	Reset()
}

// New returns the builder with one of [Names].
func New(name string, g *topology.Graph, roles Roles, seed uint64) (Builder, error) {
	switch {
	case !slices.Contains(Names(), name):
		return nil, fmt.Errorf("unknown routing %q", name)
	case slices.Contains(routing.Modes(), routing.Mode(name)):
		return newSimulation(g, routing.Mode(name), roles, seed)
	}
	return &baseline{name: name, graph: g, roles: roles, random: rand.New(rand.NewPCG(seed, 3))}, nil
}

// Toggle returns the members after an event.
func Toggle(members []int, e Event) []int {
	if i := slices.Index(members, e); i >= 0 {
		return slices.Delete(members, i, i+1)
	}
	return append(members, e)
}
