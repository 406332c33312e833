package routing_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/internal/trial"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/placement"
	"github.com/avsync/avsync/transport/routing"
)

const ms, sec = time.Millisecond, time.Second

// schedule is a random network that random things happen to.
type schedule struct {
	*trial.Trial
	random  *rand.Rand
	mobiles []trial.Mobile // of the group with the same index, modulo 2; their homes are the nodes with their indices
}

func (s *schedule) isCMMR() bool {
	return s.Config.Routing == routing.CMMR || s.Config.Routing == routing.CMMR1998
}

// checkNoLoop follows the parents that know their children.
func (s *schedule) checkNoLoop(addr netip.Addr) {
	s.T.Helper()
	for start := range s.Graph.Nodes {
		group := s.Group(start, addr)
		for at, steps := start, 0; s.Router(at) != nil && s.isCMMR(); steps++ {
			parent := int(s.Router(at).Place(group).Parent) - 1
			if parent < 0 || s.Router(parent) == nil || !s.Router(parent).Forwards(group, network.ID(at)) {
				break
			}
			if at = parent; steps > len(s.Graph.Nodes) {
				s.T.Fatalf("at %v, %v has a loop above node %d", s.Elapsed(), group, start)
			}
		}
	}
}

// misses describes each packet, of one from every relay and every host, that does not reach all the members of its scope.
func (s *schedule) misses(index int) (missed []string) {
	addr := trial.Groups[index]
	check := func(from string, at int, got map[int]int) {
		want := slices.DeleteFunc(s.Members(addr), func(i int) bool { return s.Group(i, addr) != s.Group(at, addr) })
		for i, m := range s.mobiles {
			if i%2 == index && s.Group(i, addr) == s.Group(at, addr) && (from != "host" || i != at) {
				want = append(want, m.Key)
			}
		}
		s.After(2*sec, func() {
			if len(got) != len(want) {
				missed = append(missed, fmt.Sprintf("%v: a packet from %s %d reached %v, of %v", addr, from, at, got, want))
			}
		})
	}
	for i := range s.Graph.Nodes {
		check("node", i, s.Probe(i, addr))
	}
	for i := index; i < len(s.mobiles); i += 2 {
		payload, got := s.Packet()
		s.mobiles[i].Send(addr, payload)
		check("host", i, got)
	}
	s.Run(2 * sec)
	return missed
}

func (s *schedule) linkFailures() (total uint64) {
	for i := range s.Graph.Nodes {
		for _, l := range s.Router(i).Links() {
			total += l.Failures
		}
	}
	return total
}

// checkDelivery waits 10 s first. If the loss of six hellos in a row takes a link down meanwhile, it starts again.
func (s *schedule) checkDelivery() {
	s.T.Helper()
	var missed []string
	for failures := ^uint64(0); failures != s.linkFailures(); {
		failures, missed = s.linkFailures(), nil
		s.Run(10 * sec)
		for index, group := range trial.Groups {
			for i := range s.Graph.Nodes { // a sender whose target has left finds that out by sending
				s.Probe(i, group)
			}
			s.Run(2 * sec)
			missed = append(missed, s.misses(index)...)
		}
	}
	if missed != nil {
		s.T.Error(strings.Join(missed, "\n"))
	}
}

// checkTree wants one tree of the first group, with no branch to spare but the root's.
func (s *schedule) checkTree() {
	s.T.Helper()
	for range 20 {
		if s.Moving(trial.Groups[0]) {
			s.Run(sec)
		}
	}
	s.Run(sec / 2)
	members := slices.DeleteFunc(trial.All(s.Graph), func(i int) bool { return !s.Place(i, trial.Groups[0]).Member })
	tree := s.Tree(trial.Groups[0])
	if _, ok := s.Graph.Measure(tree, members); !ok && (len(members) > 0 || len(tree) > 0) && !s.Moving(trial.Groups[0]) {
		s.T.Fatalf("the links %v are not one tree for %v", tree.Sorted(), members)
	}
	for i, n := range s.Graph.Of(tree).Nodes {
		if p := s.Place(i, trial.Groups[0]); len(n.Links) == 1 && !p.Member && p.Parent != 0 && !s.Moving(trial.Groups[0]) {
			s.T.Errorf("node %d is a leaf for nobody", i)
		}
	}
}

// disturb makes one random thing happen.
func (s *schedule) disturb() {
	i, group := s.random.IntN(len(s.Graph.Nodes)), trial.Groups[s.random.IntN(len(trial.Groups))]
	switch roll := s.random.IntN(20 + len(s.mobiles)); {
	case roll < 9:
		s.Join(i, group)
	case roll < 12:
		if members := s.Members(group); len(members) > 0 {
			s.Leave(members[s.random.IntN(len(members))], group)
		}
	case roll < 13:
		s.Crash(i)
	case roll < 14: // the manager, or a restart too quick to be timed out
		if i = s.Config.Managers[0]; s.random.IntN(2) == 0 {
			s.Start(i)
		} else {
			s.Crash(i)
		}
	case roll < 15:
		s.Start(i)
	case roll < 17:
		links := s.Graph.Nodes[i].Links
		s.Cut(topology.Between(i, links[s.random.IntN(len(links))].To), true)
	case roll < 18: // a partition along a line
		dy, dx := math.Sincos(2 * math.Pi * s.random.Float64())
		side := func(i int) bool { return (s.Graph.Nodes[i].X-0.5)*dx+(s.Graph.Nodes[i].Y-0.5)*dy > 0 }
		for e := range s.Graph.Edges() {
			s.Cut(e, side(e[0]) != side(e[1]))
		}
	case roll < 20:
		s.mend()
	default: // a move, foreseen or not
		m := s.mobiles[roll-20]
		if at, _ := m.Relay(); at == i || s.random.IntN(2) == 0 {
			m.SetRelays(i)
		} else {
			m.SetRelays(at, i)
			m.Move(i)
		}
	}
}

func (s *schedule) mend() {
	for e := range s.Graph.Edges() {
		s.Cut(e, false)
	}
	for i := range s.Graph.Nodes {
		if s.Router(i) == nil {
			s.Start(i)
		}
	}
}

func newSchedule(t *testing.T, mode routing.Mode, shape string, seed uint64) *schedule {
	t.Helper()
	random := rand.New(rand.NewPCG(seed, 1))
	g := topology.Waxman(5+random.IntN(20), seed)
	switch shape {
	case "regions":
		g = topology.Hierarchy(3+random.IntN(4), seed, [][]int{{3}, {2, 2}}[random.IntN(2)]...)
	case "areas":
		g = topology.Areas(2+random.IntN(4), 3, 3+random.IntN(4), seed)
	}
	size := len(g.Nodes)
	cfg := network.Config{
		Network: router.Network{Routing: mode, SessionEnd: 30 * sec, Scopes: map[linkstate.ID]router.Scope{}}, Seed: seed,
		Longest: time.Duration(1+random.IntN(40)) * ms, Cores: random.Perm(size)[:1+random.IntN(size)], Managers: random.Perm(size)[:1+random.IntN(3)],
	}
	if random.IntN(2) == 0 { // cores move at the least excuse
		cfg.Relocation = cmmr.Relocation{Search: placement.Searches()[random.IntN(3)], Weight: placement.Weights()[random.IntN(6)], Threshold: 0.01, HoldDown: 2 * sec}
	}
	for _, n := range g.Nodes {
		cfg.Scopes[network.RegionID(n.Region)] = router.Scope{IPv6: 5, Roaming: []routing.Roaming{routing.Tunnel, routing.Virtual, routing.Upgrade}[random.IntN(3)]}
	}
	if last := []int{size - 3, size - 2, size - 1}; mode == routing.Dense {
		for i, a := range last {
			g.Connect(a, last[(i+1)%3], 0.01)
		}
		cfg.Segments = [][]int{last}
	}
	s := &schedule{Trial: trial.New(t, g, cfg), random: random}
	for i := range 4 {
		s.mobiles = append(s.mobiles, s.Host(trial.Groups[i%2], i))
	}
	s.Run(10 * ms)
	s.ControlLoss, s.MediaLoss = 0.1, 0.05
	s.Jitter = func(int, int) time.Duration { return time.Duration(random.ExpFloat64() * float64(2*ms)) }
	return s
}

// TestFaultSchedules runs as many as AVSYNC_SCHEDULES says.
func TestFaultSchedules(t *testing.T) {
	count, err := strconv.Atoi(os.Getenv("AVSYNC_SCHEDULES"))
	if err != nil {
		count = 24
	}
	for seed := range uint64(count) {
		mode, shape := routing.Modes()[seed%4], []string{"flat", "regions", "areas"}[seed/4%3]
		t.Run(fmt.Sprint(mode, "/", shape, "/", seed), func(t *testing.T) {
			t.Parallel()
			s := newSchedule(t, mode, shape, seed)
			for range 80 {
				s.disturb()
				for range s.random.IntN(1 + s.random.IntN(40)) {
					group := trial.Groups[s.random.IntN(len(trial.Groups))]
					s.Probe(s.random.IntN(len(s.Graph.Nodes)), group)
					s.Run(25 * ms)
					s.checkNoLoop(group)
				}
			}
			// A link that has flapped is held down for up to 8 s. The loss goes on.
			s.mend()
			s.Run(8 * sec)
			s.checkDelivery()
			if s.isCMMR() {
				s.checkTree()
			}
			for _, m := range s.mobiles {
				m.Close()
			}
			s.CheckEmpty()
		})
	}
}
