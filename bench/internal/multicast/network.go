package multicast

import (
	"net/netip"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/sim/network"
)

// NewNetwork starts a simulated relay at every node of a graph.
func NewNetwork(g *topology.Graph, cfg network.Config) *network.Network {
	shape := &network.Graph{Regions: g.Regions, Nodes: make([]network.Node, len(g.Nodes))}
	for i, n := range g.Nodes {
		shape.Nodes[i].Region = n.Region
		for _, l := range n.Links {
			shape.Nodes[i].Links = append(shape.Nodes[i].Links, network.Link(l))
		}
	}
	return network.New(shape, cfg)
}

// TreeIn returns a group's tree as it stands in a simulated network.
func TreeIn(net *network.Network, group netip.Addr) topology.Tree {
	tree := topology.Tree{}
	for e := range net.Tree(group) {
		tree[e] = true
	}
	return tree
}
