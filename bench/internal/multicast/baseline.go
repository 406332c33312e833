package multicast

import (
	"math/rand/v2"

	"github.com/avsync/avsync/bench/topology"
)

// baseline works its trees out from the graph.
type baseline struct {
	name     string
	graph    *topology.Graph
	roles    Roles
	random   *rand.Rand
	groups   []*group
	messages float64
}

type group struct {
	members []int
	core    topology.Paths
	links   int
}

// Step counts a message on each link that is added or pruned, and for CBT its acknowledgement.
func (b *baseline) Step(events ...Event) error {
	for i, e := range events {
		if i == len(b.groups) {
			core := b.roles.Cores[0]
			if b.name == PIMSM {
				core = b.roles.Cores[b.random.IntN(len(b.roles.Cores))]
			}
			b.groups = append(b.groups, &group{core: b.graph.Paths(core)})
		}
		if e < 0 {
			continue
		}
		g := b.groups[i]
		if g.members = Toggle(g.members, e); b.name != KMB {
			links := len(b.Tree(i))
			b.messages += float64(max(links-g.links, g.links-links)) * map[string]float64{PIMSM: 1, SPT: 1, CBT: 2}[b.name]
			g.links = links
		}
	}
	return nil
}

func (b *baseline) Tree(i int) topology.Tree {
	g, t := b.groups[i], topology.Tree{}
	switch {
	case len(g.members) == 0:
	case b.name == KMB:
		t = b.graph.KMB(g.members)
	case b.name == SPT:
		t = b.graph.ShortestPaths(g.members[0], g.members)
	default:
		for _, m := range g.members {
			t.Add(g.core, m)
		}
	}
	return t
}

func (*baseline) Settle() {}

func (b *baseline) Messages() float64 { return b.messages }

func (b *baseline) Reset() { b.groups = nil }
