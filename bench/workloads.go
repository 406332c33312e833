package bench

import (
	"context"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/dense"
	"github.com/avsync/avsync/transport/routing"
)

// The baselines of dense mode are our own with PIM-DM's ways of keeping state.
const pimDM, pimDMRefresh = "pim-dm", "pim-dm-refresh"

// simulated returns the network that runs a routing, if the simulator has it.
func simulated(name string) (router.Network, bool) {
	if upkeep, ok := map[string]dense.Upkeep{pimDM: dense.Reflooding, pimDMRefresh: dense.StateRefresh}[name]; ok {
		return router.Network{Routing: routing.Dense, Upkeep: upkeep}, true
	}
	return router.Network{Routing: routing.Mode(name)}, slices.Contains(routing.Modes(), routing.Mode(name))
}

// WorkloadFigures is one routing under one kind of traffic (Ozen 4.3).
type WorkloadFigures struct {
	Graph    string `json:"graph"`
	Workload string `json:"workload"`
	Routing  string `json:"routing"`
	// Cost is that of the links that packets crossed, over that of KMB's trees for their members.
	Cost float64 `json:"cost"`
	// Delivered is a share of what the members at the time of sending should get.
	Delivered float64 `json:"delivered_pct"`
	// Delay is the mean, and Jitter the mean change in it from one frame to the next.
	Delay  float64 `json:"delay_ms"`
	Jitter float64 `json:"jitter_ms"`
	// Control is messages a second, each counted at every hop.
	Control float64 `json:"control_per_s"`
	// State is the mean number of entries for groups in the whole network, and MostState the most at one relay.
	State     float64 `json:"state"`
	MostState int     `json:"most_state"`
	// Concentration is the share of all packets that the busiest link carries one way.
	Concentration float64 `json:"concentration_pct"`
}

// The traffic: in each of three groups of about a tenth of the nodes, two members send bursts like video's.
// All six streams together would take three fifths of a link.
const (
	trafficTime, trafficGroups, talkers  = 400 * time.Second, 3, 2
	frameEvery, framePackets, packetSize = 200 * time.Millisecond, 3, 1200
	linkRate                             = trafficGroups * talkers * framePackets * packetSize * int(time.Second/frameEvery) * 5 / 3
)

func (e Routing) workloads(ctx context.Context, r *RoutingResult) (tasks []task) {
	for _, g := range e.graphsOr(topology.Areas(16, 4, 28, e.Seed)) {
		for _, kind := range []string{"conference", "chat"} {
			for _, name := range e.Routings {
				if mode, ok := simulated(name); ok {
					tasks = append(tasks, task{g.Name + ", " + kind + ", " + name, func() error {
						f := runWorkload(ctx, g, mode, kind == "chat", e.Seed)
						if err := ctx.Err(); err != nil {
							return err
						}
						f.Graph, f.Workload, f.Routing = g.Name, kind, name
						r.addWorkload(f)
						return nil
					}})
				}
			}
		}
	}
	return tasks
}

func (r *RoutingResult) addWorkload(f WorkloadFigures) {
	r.Workloads = append(r.Workloads, f)
	row(&r.sections, f.Graph+", under load", 2, []string{"workload", "routing", "delivered", "cost", "delay, ms", "jitter, ms", "control/s", "state", "most at one", "busiest link"}).
		Add("%s\t%s\t%.1f%%\t%.2f\t%.1f\t%.2f\t%.1f\t%.0f\t%d\t%.0f%%", f.Workload, f.Routing, f.Delivered, f.Cost, f.Delay, f.Jitter, f.Control, f.State, f.MostState, f.Concentration)
	s := &r.sections[len(r.sections)-1]
	if s.Charts == nil {
		for _, kind := range []string{"conference", "chat"} {
			s.Charts = append(s.Charts, report.Chart{Title: "Cost against delay: " + kind, X: report.Axis{Label: "delay, ms"}, Y: report.Axis{Label: "cost, as a ratio to KMB"}})
		}
	}
	c := &s.Charts[map[string]int{"chat": 1}[f.Workload]]
	c.Series = append(c.Series, report.Series{Name: f.Routing, Style: report.Marks, Colour: len(c.Series) + 1, Points: []report.Point{{X: f.Delay, Y: f.Cost}}})
}

// session is a group under a workload. In a conference its members come early and stay, and
// the first two talk. In a chat they come and go all the time, and every 10 s others talk.
type session struct {
	addr    netip.Addr
	members []int
	talkers [talkers]int // -1 while there is none
	kmb     float64      // the cost of the members' tree; 0 until it is needed
}

func (s *session) script(net *network.Network, nodes []int, chat bool, random *rand.Rand) {
	const stay = 20 * time.Second
	size := max(len(nodes)/10, 3)
	toggle := func(node int, join bool) {
		if s.members, s.kmb = slices.DeleteFunc(s.members, func(m int) bool { return m == node }), 0; join {
			s.members = append(s.members, node)
			net.Join(node, s.addr)
		} else {
			net.Leave(node, s.addr)
		}
		for i, t := range s.talkers {
			if (t < 0 || t == node && !join) && len(s.members) > 0 {
				s.talkers[i] = s.members[random.IntN(len(s.members))]
			}
		}
	}
	wait := func(mean time.Duration) time.Duration { return time.Duration(random.ExpFloat64() * float64(mean)) }
	var arrive func()
	arrive = func() {
		if node := nodes[random.IntN(len(nodes))]; !slices.Contains(s.members, node) {
			if toggle(node, true); chat {
				net.After(wait(stay), func() { toggle(node, false) })
			}
		}
		if len(s.members) == talkers && !chat {
			copy(s.talkers[:], s.members)
		}
		if chat || len(s.members) < size {
			net.After(wait(stay/time.Duration(size)), arrive)
		}
	}
	arrive()
	every(net, 10*time.Second, func() bool {
		for i := 0; i < talkers && len(s.members) > 0; i++ {
			s.talkers[i] = s.members[random.IntN(len(s.members))]
		}
		return chat
	})
}

func runWorkload(ctx context.Context, g *topology.Graph, mode router.Network, chat bool, seed uint64) (f WorkloadFigures) {
	cfg := network.Config{Network: mode, Flat: mode.Routing != routing.DCM, LinkRate: linkRate, Seed: seed}
	if mode.Routing == routing.DCM {
		cfg.Cores = g.Borders()
	}
	net, nodes, random := startNetwork(g, cfg), g.Largest(), rand.New(rand.NewPCG(seed, 5))
	if slices.ContainsFunc(nodes, func(i int) bool { return g.Nodes[i].Region != 0 }) { // a backbone has no members
		nodes = slices.DeleteFunc(nodes, func(i int) bool { return g.Nodes[i].Region == 0 })
	}
	type stream struct {
		group      netip.Addr
		from, node int
	}
	var (
		cost, least, sent, samples float64
		owed, delivered            float64
		audiences                  [][]int // the members, but for its sender, when each frame was sent
		delay, jitter              average
		carried, last              = map[topology.Edge]float64{}, map[stream]time.Duration{}
		start, messages            = net.Now(), net.Messages()
	)
	net.Carried = func(from, to int) { carried[topology.Edge{from, to}]++ }
	net.Delivered = func(node int, p *router.Packet) {
		key, d := stream{p.Group.Addr, int(binary.BigEndian.Uint32(p.Payload[8:])), node}, net.Now().Sub(start)-time.Duration(binary.BigEndian.Uint64(p.Payload))
		if key.from == node {
			return
		}
		if slices.Contains(audiences[binary.BigEndian.Uint32(p.Payload[13:])], node) {
			delivered++
		}
		if delay.add(millis(d)); p.Payload[12] == framePackets-1 {
			if before, ok := last[key]; ok {
				jitter.add(millis((d - before).Abs()))
			}
			last[key] = d
		}
	}
	payload := make([]byte, packetSize)
	for i, addr := 0, theGroup; i < trafficGroups; i, addr = i+1, addr.Next() {
		s := &session{addr: addr, talkers: [talkers]int{-1, -1}}
		s.script(net, nodes, chat, random)
		for t := range talkers {
			var frame func()
			frame = func() {
				if net.After(frameEvery/2+time.Duration(random.Int64N(int64(frameEvery))), frame); len(s.members) < 2 {
					return
				}
				if s.kmb == 0 {
					m, _ := g.Measure(g.KMB(s.members), s.members)
					s.kmb = m.Cost
				}
				binary.BigEndian.PutUint64(payload, uint64(net.Now().Sub(start)))
				binary.BigEndian.PutUint32(payload[8:], uint32(s.talkers[t]))
				binary.BigEndian.PutUint32(payload[13:], uint32(len(audiences)))
				audience := slices.DeleteFunc(slices.Clone(s.members), func(m int) bool { return m == s.talkers[t] })
				audiences = append(audiences, audience)
				for payload[12] = 0; payload[12] < framePackets; payload[12]++ {
					sent, least, owed = sent+1, least+s.kmb, owed+float64(len(audience))
					net.Send(s.talkers[t], s.addr, payload)
				}
			}
			frame()
		}
	}
	for ; net.Now().Sub(start) < trafficTime && ctx.Err() == nil; samples++ {
		net.Run(10 * time.Second)
		total, most := groupState(net)
		f.State, f.MostState = f.State+float64(total), max(f.MostState, most)
	}
	for _, e := range slices.SortedFunc(maps.Keys(carried), func(a, b topology.Edge) int { return slices.Compare(a[:], b[:]) }) {
		cost, f.Concentration = cost+carried[e]*g.Cost(topology.Between(e[0], e[1])), max(f.Concentration, round(100*carried[e]/sent))
	}
	f.Cost, f.Delay, f.Jitter, f.State = round(cost/max(least, 1e-9)), delay.mean(), jitter.mean(), round(f.State/samples)
	f.Delivered = round(100 * delivered / max(owed, 1))
	f.Control = round(float64(net.Messages()-messages) / trafficTime.Seconds())
	return f
}

// average is a running mean.
type average struct{ total, count float64 }

func (a *average) add(v float64) { a.total, a.count = a.total+v, a.count+1 }

func (a average) mean() float64 { return round(a.total / max(a.count, 1)) }
