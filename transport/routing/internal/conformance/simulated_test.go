package conformance

import (
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/internal/trial"
)

type simulated struct {
	net   *network.Network
	hosts []*network.Host
}

func newSimulated(t *testing.T, set setting) world {
	t.Helper()
	g := &topology.Graph{Nodes: make([]topology.Node, size), Regions: make([]int, 3)}
	for _, e := range links {
		g.Connect(e[0], e[1], 1)
	}
	for i := range g.Nodes {
		g.Nodes[i].Region = 1 + i/3
	}
	w := &simulated{net: trial.New(t, g, network.Config{
		Network: router.Network{Routing: set.mode, SessionEnd: sessionEnd}, Flat: !set.regions, Cores: []int{1, 2, 4}, Managers: []int{1, 4, 0},
	}).Network}
	for i := range size {
		w.hosts = append(w.hosts, w.net.NewHost(i))
		w.hosts[i].Received = func(p *router.Packet) { set.received(i, p.Payload) }
	}
	return w
}

func (w *simulated) setMember(node int, member bool) {
	w.hosts[node].SetGroups(map[bool][]netip.Addr{true: {group.Addr()}}[member]...)
}

func (w *simulated) send(node int, payload []byte) { w.hosts[node].Send(group.Addr(), payload) }
func (w *simulated) cut(e topology.Edge, cut bool) { w.net.Cut(e, cut) }
func (w *simulated) crash(node int)                { w.net.Crash(node) }
func (w *simulated) start(node int)                { w.net.Start(node) }
func (w *simulated) wait(d time.Duration)          { w.net.Run(d) }

func (w *simulated) loseControl(lose bool) { w.net.ControlLoss = map[bool]float64{true: 0.1}[lose] }

func (w *simulated) state() (entries int) {
	for _, s := range w.net.Stats() {
		entries += s.GroupState()
	}
	return entries
}
