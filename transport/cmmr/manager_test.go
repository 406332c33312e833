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

func TestStrangersLeaveNoState(t *testing.T) {
	now, group := time.Unix(1e9, 0), routing.Group{Addr: netip.MustParseAddr("239.1.2.3")}
	for _, m := range []message{{kind: report, label: label{tree: 1}}, {kind: inquiry, flags: sendOnly}, {kind: inquiry, to: 2}} {
		cfg := Config{MaxGroups: 8, Core: true, Published: func(routing.Group) bool { return true }}
		n := NewNode(now, cfg, func(linkstate.ID, []byte) {}, nil, linkstate.NewAtlas(1, nil), rand.New(rand.NewPCG(1, 1)))
		m.from, m.relay, m.to, m.group = 99, 99, max(m.to, 1), group
		if err := n.Receive(now, 2, m.append(nil)); err != nil || n.Stats().Listed+n.Stats().Branches > 0 {
			t.Errorf("after %+v: %+v, %v", m, n.Stats(), err)
		}
	}
}
