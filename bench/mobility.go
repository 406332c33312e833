package bench

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// Mobility compares ways to follow a member that moves (Liu 6.4; Chi, Tseng and Huang 6).
type Mobility struct {
	Options
	// Graphs are for moves within a scope. With none, the thesis's is used, and moves out of a scope and Chi's model are run too.
	Graphs []*topology.Graph
	// Moves is how many are tried for each size of group: 12 by default.
	Moves int
	Seed  uint64
}

// MobilityResult is what [Mobility.Run] found.
type MobilityResult struct {
	Version int           `json:"version"`
	Moves   []MoveFigures `json:"moves"`
	Model   []ChiFigures  `json:"model,omitempty"`

	sections []report.Section
}

// MoveFigures is the means for one move of a receiver of 50 packets a second, to any relay.
type MoveFigures struct {
	Graph   string       `json:"graph"`
	Routing routing.Mode `json:"routing"`
	Method  string       `json:"method"`
	// Attaching is the messages of the first second, each counted at every hop. Total is those
	// of 8 s, by when the old branch has been pruned and the new one straightened. Refreshes of CMMR are left out.
	Attaching float64 `json:"messages_to_attach"`
	Total     float64 `json:"messages"`
	// Joining is those of the first second that the thesis counts: inquiries, responses and joins.
	Joining float64 `json:"joining_messages"`
	Lost    float64 `json:"packets_lost"`
	// Gap is the longest time without a packet, beyond the usual 20 ms.
	Gap float64 `json:"gap_ms"`
	// Stretch is the delay over that of the shortest path, after 2 s, and Settled after 8.
	Stretch float64 `json:"stretch"`
	Settled float64 `json:"settled_stretch"`
}

// outage is how long a host has no relay in a move that is not foreseen.
const outage = 50 * ms

// method is a way to move.
type method struct {
	name     string
	handover router.Handover
	roaming  routing.Roaming // if it is out of the scope
	foreseen bool
}

// Page lays the result out.
func (r *MobilityResult) Page() report.Page {
	return report.Page{Title: "Members that move", Sections: r.sections, Method: "The relays' and hosts' own state machines, in the simulator. " +
		"A receiver of 50 packets a second moves to a relay chosen at random; unless the move is foreseen, it has no relay for 50 ms. " +
		"A message counts once at each hop. Stretch is the delay from the sender over that of the shortest path."}
}

// Run makes the moves.
func (e Mobility) Run(ctx context.Context) (*MobilityResult, error) {
	r, graphs := &MobilityResult{Version: 1}, e.Graphs
	if e.Moves == 0 {
		e.Moves = 12
	}
	var tasks []task
	add := func(title string, g *topology.Graph, methods ...method) {
		for _, mode := range []routing.Mode{routing.CMMR, routing.CMMR1998} {
			for _, m := range methods {
				tasks = append(tasks, task{g.Name + ", " + m.name, func() error {
					f, bySize := e.try(g, mode, m)
					r.add(g.Name+title, f, bySize)
					return nil
				}})
			}
		}
	}
	if len(graphs) == 0 {
		graphs = []*topology.Graph{topology.Waxman(250, e.Seed)}
	}
	for _, g := range graphs {
		add(", within the scope", g, method{name: "advance registration", foreseen: true}, method{name: "residual membership"},
			method{name: "joining anew", handover: router.Anew}, method{name: "through home", handover: router.ThroughHome})
	}
	if len(e.Graphs) == 0 {
		add(", out of the scope", topology.Hierarchy(250, e.Seed, 5),
			method{name: "tunnel", roaming: routing.Tunnel}, method{name: "virtual group", roaming: routing.Virtual}, method{name: "upgrade", roaming: routing.Upgrade})
		tasks = append(tasks, e.chi(r)...)
	}
	return r, e.runAll(ctx, tasks)
}

func (r *MobilityResult) add(title string, f MoveFigures, bySize []report.Point) {
	r.Moves = append(r.Moves, f)
	row(&r.sections, title, 2, []string{"routing", "method", "joining", "messages to attach", "in all", "lost", "gap, ms", "stretch", "settled"}).
		Add("%s\t%s\t%.1f\t%.1f\t%.1f\t%.1f\t%.0f\t%.2f\t%.2f", f.Routing, f.Method, f.Joining, f.Attaching, f.Total, f.Lost, f.Gap, f.Stretch, f.Settled)
	s, name := &r.sections[len(r.sections)-1], "Messages to attach: "+string(f.Routing)
	if len(s.Charts) == 0 || s.Charts[len(s.Charts)-1].Title != name {
		s.Charts = append(s.Charts, report.Chart{Title: name, X: report.Axis{Label: "members"}, Y: report.Axis{Label: "message-hops", FromZero: true}})
	}
	c := &s.Charts[len(s.Charts)-1]
	c.Series = append(c.Series, report.Series{Name: f.Method, Style: report.Joined, Colour: len(c.Series) + 1, Points: bySize})
}

// try makes moves in groups of from 3 members to a tenth of the nodes of their scope. It also returns the cost of attaching by size.
func (e Mobility) try(g *topology.Graph, mode routing.Mode, m method) (f MoveFigures, bySize []report.Point) {
	cfg := network.Config{Network: router.Network{Routing: mode, Handover: m.handover}, Flat: m.roaming == "", Seed: e.Seed}
	homes, away := g.Largest(), g.Largest()
	if m.roaming != "" {
		cfg.Scopes = map[linkstate.ID]router.Scope{network.RegionID(1): {Groups: []netip.Prefix{netip.PrefixFrom(theGroup, 8)}, Roaming: m.roaming}}
		homes = slices.DeleteFunc(homes, func(i int) bool { return g.Nodes[i].Region != 1 })
		away = slices.DeleteFunc(away, func(i int) bool { return g.Nodes[i].Region == 1 })
	}
	net, random, addr := startNetwork(g, cfg), rand.New(rand.NewPCG(e.Seed, 11)), theGroup
	var attaching, total, joining, lost, gap, stretch, settled average
	for size, largest := 3, min(max(len(homes)/10, 3), len(homes)-1); size <= largest; size += max((largest-3)/4, 1) {
		var ofSize average
		for range e.Moves {
			random.Shuffle(len(homes), func(i, j int) { homes[i], homes[j] = homes[j], homes[i] })
			to := homes[0]
			for slices.Contains(homes[:size], to) {
				to = away[random.IntN(len(away))]
			}
			addr = addr.Next()
			one := move(net, addr, homes[:size], to, m.foreseen, net.Delay(g.Paths(homes[0]).Distance[to]))
			for a, v := range map[*average]float64{&ofSize: one.Attaching, &attaching: one.Attaching, &total: one.Total, &joining: one.Joining, &lost: one.Lost, &gap: one.Gap, &stretch: one.Stretch, &settled: one.Settled} {
				a.add(v)
			}
		}
		bySize = append(bySize, report.Point{X: float64(size), Y: ofSize.mean()})
	}
	return MoveFigures{g.Name, mode, m.name, attaching.mean(), total.mean(), joining.mean(), lost.mean(), gap.mean(), stretch.mean(), settled.mean()}, bySize
}

// move has the first of a group's members send, and the last move.
func move(net *network.Network, group netip.Addr, members []int, to int, foreseen bool, shortest time.Duration) (f MoveFigures) {
	const interval = 20 * ms
	fixed, from, start := members[:len(members)-1], members[len(members)-1], net.Now()
	for _, m := range fixed {
		net.Join(m, group)
		net.Run(100 * ms)
	}
	host := net.NewHost(from)
	host.SetGroups(group)
	net.Run(10 * time.Second)

	var (
		heard   time.Time
		delay   time.Duration
		sending = true
	)
	host.Received = func(p *router.Packet) {
		if !heard.IsZero() {
			f.Gap = max(f.Gap, millis(net.Now().Sub(heard)-interval))
		}
		f.Lost, heard, delay = f.Lost-1, net.Now(), net.Now().Sub(start)-time.Duration(binary.BigEndian.Uint64(p.Payload))
	}
	every(net, interval, func() bool {
		f.Lost++
		net.Send(fixed[0], group, binary.BigEndian.AppendUint64(nil, uint64(net.Now().Sub(start))))
		return sending
	})
	net.Run(time.Second)
	joining := func(s router.Stats) uint64 { return s.CMMR.Joining }
	before, joined := net.MessagesButRefreshes(), net.Sum(joining)
	messages := func() float64 { return float64(net.MessagesButRefreshes() - before) }
	stretch := func() float64 { return float64(delay) / float64(shortest+network.AccessDelay) }
	if foreseen {
		host.SetRelays(from, to)
		host.Move(to)
		net.After(time.Second, func() { host.SetRelays(to) })
	} else {
		host.SetRelays()
		net.After(outage, func() { host.SetRelays(to) })
	}
	net.Run(time.Second)
	f.Attaching, f.Joining = messages(), float64(net.Sum(joining)-joined)
	net.Run(time.Second)
	f.Stretch = stretch()
	net.Run(6 * time.Second)
	f.Total, f.Settled, sending = messages(), stretch(), false
	net.Run(time.Second)
	host.Close()
	for _, m := range fixed {
		net.Leave(m, group)
	}
	return f
}
