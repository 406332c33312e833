package routing_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/internal/trial"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

const siteSize = 12

// sites returns three regions of siteSize nodes. The first group is global, and the second and 239.2.0.0/16 stay in each.
func sites(t *testing.T, mode routing.Mode, roaming routing.Roaming) *trial.Trial {
	t.Helper()
	g := topology.Hierarchy(siteSize, 5, 3)
	cfg := network.Config{Network: router.Network{Routing: mode, SessionEnd: 30 * sec, Scopes: map[linkstate.ID]router.Scope{}}, Cores: trial.All(g), Managers: []int{2 * siteSize}}
	for region := 1; region <= 3; region++ {
		cfg.Scopes[network.RegionID(region)] = router.Scope{IPv6: 5, Groups: []netip.Prefix{netip.MustParsePrefix("239.2.0.0/16")}, Roaming: roaming}
	}
	tr := trial.New(t, g, cfg)
	tr.Run(2 * sec)
	return tr
}

// outside collects what is put on the links that are not within the first region.
func outside(tr *trial.Trial, events *[]string) func(from, to int) {
	return func(from, to int) {
		if max(from, to) >= siteSize {
			*events = append(*events, fmt.Sprint(tr.Elapsed(), from, to))
		}
	}
}

func TestARelaySeesAnotherRegionAsOneEntry(t *testing.T) {
	g := topology.Hierarchy(8, 2, 3, 4)
	tr := trial.Settled(t, g, network.Config{Cores: trial.All(g)})
	tr.Run(sec)
	for from := range g.Nodes {
		s := tr.Router(from).Stats()
		if s.Entries != 8+4+3 || g.Nodes[s.CMMR.Manager-1].Region != g.Nodes[from].Region {
			t.Fatalf("node %d has %d entries, and the manager %d", from, s.Entries, s.CMMR.Manager)
		}
		for to := range g.Nodes {
			for at, steps := from, 0; at != to; steps++ {
				next, _, _ := tr.Router(at).Routes().Path(network.ID(to))
				if at = int(next) - 1; at < 0 || steps > len(g.Nodes) || from/8 == to/8 && at/8 != to/8 || from/32 == to/32 && at/32 != to/32 {
					t.Fatalf("the path from %d to %d is at %d after %d steps", from, to, at, steps)
				}
			}
		}
	}
}

func TestAScopedGroupStaysInItsRegion(t *testing.T) {
	for _, mode := range routing.Modes() {
		for _, group := range []netip.Addr{trial.Groups[1], netip.MustParseAddr("239.2.0.1")} {
			tr := sites(t, mode, "")
			var leaks []string
			tr.Carried, tr.Signalled = outside(tr, &leaks), func(from, to int) {
				if min(from, to) < siteSize { // other regions have their own refreshes
					tr.Carried(from, to)
				}
			}
			tr.Join(3, group)
			tr.Join(9, group)
			m, refusal := tr.Host(group, 5), attach.Refusal{}
			m.Notified = func(e attach.Event) { refusal = e.Refusal }
			tr.Run(sec)
			stop := tr.Stream(20*ms, tr.From(1, group))
			m.SetRelays(5, siteSize+1)
			m.Move(siteSize + 1)
			tr.Run(30 * sec)
			if at, _ := m.Relay(); stop(3, 9, m.Key) > 0 || at != 5 || refusal.Reason != attach.OutOfScope {
				t.Errorf("%s, %v: packets were lost within the region, or the host is at %d with %+v", mode, group, at, refusal)
			}
			m.SetRelays(siteSize + 1)
			tr.Run(sec)
			payload, fromHost := tr.Packet()
			m.Send(group, payload)
			toHost := tr.Probe(1, group)
			if tr.Run(sec); len(leaks) > 0 || len(fromHost) > 0 || toHost[m.Key] > 0 {
				t.Errorf("%s, %v: outside the region there was %v", mode, group, leaks)
			}
			for i := siteSize; i < len(tr.Graph.Nodes); i++ {
				if s := tr.Router(i).Stats(); s.GroupState() > 0 {
					t.Errorf("%s, %v: node %d has %+v", mode, group, i, s)
				}
			}

			// The address is another group in the next region.
			tr.Join(siteSize+4, group)
			tr.Run(sec)
			here, there := tr.Probe(1, group), tr.Probe(siteSize+7, group)
			if tr.Run(sec); len(here) != 2 || len(there) != 1 || there[siteSize+4] != 1 {
				t.Errorf("%s, %v: one region's packet reached %v, and the other's %v", mode, group, here, there)
			}
		}
	}
}

// TestAMoveInsideARegionSendsNothingOutside compares two runs, as refreshes go on in any case. Dense mode
// is left out: each relay has its own path to a source, which may be by another border.
func TestAMoveInsideARegionSendsNothingOutside(t *testing.T) {
	for _, mode := range []routing.Mode{routing.CMMR, routing.CMMR1998, routing.DCM} {
		for _, hostFirst := range []bool{false, true} { // and so at the root
			run := func(to func() int) (events []string, inside uint64) {
				tr := sites(t, mode, "")
				var m trial.Mobile
				for _, joiner := range []bool{hostFirst, !hostFirst} {
					if joiner {
						m = tr.Host(trial.Groups[0], 4)
					} else {
						tr.Join(siteSize+3, trial.Groups[0])
					}
					tr.Run(sec)
				}
				stop := tr.Stream(20*ms, tr.From(siteSize+3, trial.Groups[0]))
				tr.Run(5 * sec)
				tr.Signalled = outside(tr, &events)
				before := tr.Messages()
				for i := range 20 {
					relocate(tr, m, to(), i%2 == 0)
				}
				if tr.Run(20 * sec); stop(m.Key) > 0 {
					t.Errorf("%s: packets were lost", mode)
				}
				return events, tr.Messages() - before
			}
			random := rand.New(rand.NewPCG(1, 5))
			still, atRest := run(func() int { return 4 })
			moving, withMoves := run(func() int { return random.IntN(siteSize) })
			if !slices.Equal(still, moving) || withMoves < atRest+40 {
				t.Errorf("%s, %v: outside the region there are %d datagrams at rest and %d with moves; in all %d and %d messages", mode, hostFirst, len(still), len(moving), atRest, withMoves)
			}
			far := siteSize - 1
			if leaving, _ := run(func() int { far++; return 2*siteSize + far%siteSize }); slices.Equal(still, leaving) {
				t.Errorf("%s: not even a move to another region is seen outside", mode)
			}
		}
	}
}

func TestMembersRoamOutOfTheirScope(t *testing.T) {
	for _, mode := range routing.Modes() {
		for _, roaming := range []routing.Roaming{routing.Tunnel, routing.Virtual, routing.Upgrade} {
			t.Run(fmt.Sprint(mode, "/", roaming), func(t *testing.T) {
				tr, group := sites(t, mode, roaming), trial.Groups[1]
				tr.Join(3, group)
				tr.Join(siteSize+2, group) // the same address, and another group
				m, fellow := tr.Host(group, 5), tr.Host(group, 8)
				tr.Run(sec)
				toHosts, fromHost := tr.Stream(20*ms, tr.From(1, group)), tr.Stream(20*ms, func(p []byte) { m.Send(group, p) })
				for i, to := range []int{siteSize + 2, 2*siteSize + 5, 7, siteSize + 6, siteSize + 2} {
					relocate(tr, m, to, i%2 == 0)
				}
				relocate(tr, fellow, siteSize+2, true)
				tr.Run(10 * sec)
				if serving := tr.Sum(func(s router.Stats) uint64 { return uint64(s.Serving) }); serving != 1 {
					t.Errorf("%d relays serve the one that two hosts visit", serving)
				}
				if twin := tr.Router(3).Place(tr.Group(3, group).Twin()); twin.Member != (roaming == routing.Upgrade) {
					t.Errorf("a member that has not moved has %+v in the twin", twin)
				}
				relocate(tr, m, 5, true)
				relocate(tr, fellow, 8, true)
				tr.Run(15 * sec)
				if missed, unheard := toHosts(3, m.Key, fellow.Key), fromHost(3, fellow.Key); missed+unheard > 0 {
					t.Errorf("%d packets to the hosts were lost, and %d from one", missed, unheard)
				}
				if slices.ContainsFunc(tr.Received, func(at map[int]int) bool { return at[siteSize+2] > 0 }) {
					t.Error("the visited LAN had the visitors' packets")
				}
				m.Close()
				fellow.Close()
				tr.CheckEmpty()
			})
		}
	}
}

func TestTheBorderStandsInForAHomeThatHasFailed(t *testing.T) {
	tr, group := sites(t, routing.CMMR, routing.Tunnel), trial.Groups[1]
	home := slices.IndexFunc(tr.Graph.Nodes, func(n topology.Node) bool { return len(n.Links) == 1 || len(n.Links) == 2 && n.Links[1].To < siteSize })
	m := tr.Host(group, home)
	tr.Run(sec)
	relocate(tr, m, siteSize+2, true)
	stop := tr.Stream(20*ms, tr.From(0, group))
	tr.Crash(home)
	tr.Run(20 * sec)
	if lost := 20 * ms * time.Duration(stop(m.Key)); lost == 0 || lost > 5*sec {
		t.Errorf("%v was lost", lost)
	}
}

func TestBothPartsOfASplitRegionGoOn(t *testing.T) {
	// Region 1 is the line 0-1-2-3, and both its ends have a link to node 4.
	g := trial.Ring(5)
	g.Regions = []int{0, 0}
	for i := range 4 {
		g.Nodes[i].Region = 1
	}
	tr := trial.Settled(t, g, network.Config{Cores: trial.All(g), Managers: []int{0, 3}}, 0, 1, 2, 3, 4)
	tr.Cut(topology.Edge{1, 2}, true)
	tr.Run(20 * sec)
	adverts := tr.Sum(func(s router.Stats) uint64 { return s.Adverts })
	if heard, unheard := tr.Gap(4, 1), tr.Gap(3, 2); heard+unheard > 0 || tr.Sum(func(s router.Stats) uint64 { return s.Adverts }) > adverts+30 {
		t.Errorf("lost %v and %v, or the managers are fighting", heard, unheard)
	}
	tr.Cut(topology.Edge{1, 2}, false)
	if tr.Run(3 * sec); tr.Gap(4, 2) > 0 {
		t.Error("the parts have not merged")
	}
}
