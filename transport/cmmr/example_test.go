package cmmr_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

type table struct{}

func (table) SetBranches(g routing.Group, neighbours []linkstate.ID) {
	fmt.Println("forward", g.Addr, neighbours)
}
func (table) Remove(g routing.Group)                { fmt.Println("stop", g.Addr) }
func (table) SetTarget(routing.Group, linkstate.ID) {}
func (table) Divert(routing.Group, linkstate.ID)    {}

// A relay by itself is its own manager, and the root of its trees.
func Example() {
	now, routes := time.Now(), linkstate.NewAtlas(1, nil)
	routes.Levels()[0].Update(&linkstate.Advert{Origin: 1, Boot: 1})
	node := cmmr.NewNode(now, cmmr.Config{Core: true, MaxGroups: 10}, func(linkstate.ID, []byte) {}, table{}, routes, rand.New(rand.NewPCG(1, 1)))
	group := routing.Group{Addr: netip.MustParseAddr("239.1.2.3")}
	node.Join(now, group)
	node.Leave(now, group)
	// Output:
	// forward 239.1.2.3 []
	// stop 239.1.2.3
}
