package dense

import (
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Nodes in numbers are tested in package network, of the benchmarks.

func TestTheEndOfALaterSessionEndsAnEarlier(t *testing.T) {
	now, group := time.Unix(1e9, 0), routing.Group{Addr: netip.MustParseAddr("239.1.2.3")}
	n := NewNode(Config{MaxFlows: 1}, func(linkstate.ID, []byte) {}, linkstate.NewAtlas(1, nil))
	n.Forward(now, 2, group, 2, 7)
	for _, session := range []uint32{6, 8} {
		if n.handle(2, message{kind: sessionEnd, name: name{group, 2, session}}); n.flows[group][2].ended != (session > 7) {
			t.Errorf("after the end of session %d: %+v", session, n.flows[group][2])
		}
	}
}

func TestAFirstHopMayRestartWithLowerSessions(t *testing.T) {
	now, group := time.Unix(1e9, 0), routing.Group{Addr: netip.MustParseAddr("239.1.2.3")}
	n := NewNode(Config{MaxFlows: 1}, func(linkstate.ID, []byte) {}, linkstate.NewAtlas(1, nil))
	for i, step := range []struct {
		after         time.Duration
		session, want uint32
	}{{0, 7, 7}, {time.Second, 6, 7}, {3 * time.Second, 6, 6}} {
		if n.Forward(now.Add(step.after), 2, group, 2, step.session); n.flows[group][2].session != step.want {
			t.Errorf("after packet %d: %+v", i, n.flows[group][2])
		}
	}
}
