package cmmr

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Nodes in numbers are tested in package network, of the benchmarks.

var now, group = time.Unix(1e9, 0), routing.Group{Addr: netip.MustParseAddr("239.1.2.3")}

func TestStrangersLeaveNoState(t *testing.T) {
	for _, m := range []message{{kind: report, label: label{tree: 1}}, {kind: inquiry, flags: sendOnly}, {kind: inquiry, to: 2}} {
		cfg := Config{MaxGroups: 8, Core: true, Published: func(routing.Group) bool { return true }}
		n := NewNode(now, cfg, func(linkstate.ID, []byte) {}, nil, linkstate.NewAtlas(1, nil), rand.New(rand.NewPCG(1, 1)))
		m.from, m.relay, m.to, m.group = 99, 99, max(m.to, 1), group
		if err := n.Receive(now, 2, m.append(nil)); err != nil || n.Stats().Listed+n.Stats().Branches > 0 {
			t.Errorf("after %+v: %+v, %v", m, n.Stats(), err)
		}
	}
}

// afterSendersWait returns the manager of a region and of the whole network, which has had inquiries from some
// senders and then a report from a root. Relays 2 and 3 are its neighbours, and 4 has just gone out of reach.
func afterSendersWait(t *testing.T, root linkstate.ID, senders ...linkstate.ID) *Node {
	t.Helper()
	const region = 9
	regions := &linkstate.Regions{}
	regions.AddRegion(region, linkstate.Whole)
	for id := range linkstate.ID(4) {
		regions.AddRelay(id+1, region)
	}
	routes := linkstate.NewAtlas(1, regions)
	links, back := routes.Attach([]linkstate.Link{{To: 2, Cost: 1}, {To: 3, Cost: 1}}), []linkstate.Link{{To: 1, Cost: 1}}
	for id, links := range map[linkstate.ID][]linkstate.Link{1: links, 2: back, 3: back, 4: back} {
		routes.Level(region).Update(&linkstate.Advert{Origin: id, Region: region, Boot: 1, Links: links})
	}
	routes.Level(linkstate.Whole).Update(&linkstate.Advert{Origin: region, Boot: 1})
	n := NewNode(now, Config{MaxGroups: 8}, func(linkstate.ID, []byte) {}, nil, routes, rand.New(rand.NewPCG(1, 1)))
	n.elect()
	receive := func(m message) {
		m.to, m.hops, m.group = 1, 9, group
		if err := n.Receive(now, 2, m.append(nil)); err != nil {
			t.Fatal(err)
		}
	}
	for _, id := range senders {
		receive(message{kind: inquiry, flags: sendOnly, from: id})
	}
	receive(message{kind: report, flags: isRoot, from: root, relay: root, label: label{tree: 7}})
	return n
}

// A question that went to and fro between the two levels would never return.
func TestARootThatIsLostAsItReportsDoesNotHangTheManager(t *testing.T) {
	if top := afterSendersWait(t, 4, 2, 3).managers[1]; len(top.groups) > 0 || len(top.senders[group]) != 2 {
		t.Errorf("it lists %v, and the senders %v", top.groups, top.senders)
	}
}

func TestASenderThatBecomesTheRootStaysListed(t *testing.T) {
	if top := afterSendersWait(t, 2, 2, 3).managers[1]; len(top.groups) != 1 || len(top.senders) > 0 {
		t.Errorf("it lists %v, and the senders %v", top.groups, top.senders)
	}
}
