package routing_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/internal/trial"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// reload has some relays take up the trial's configuration, one after another.
func reload(tr *trial.Trial, nodes ...int) {
	for _, i := range nodes {
		if tr.Router(i) != nil {
			tr.Reload(i)
			tr.Run(100 * ms)
		}
	}
}

// regionsWithout returns the regions of a configuration that lacks a relay.
func regionsWithout(tr *trial.Trial, node int) *linkstate.Regions {
	regions := &linkstate.Regions{}
	for i, parent := range tr.Graph.Regions[1:] {
		regions.AddRegion(network.RegionID(i+1), network.RegionID(parent))
	}
	for i, n := range tr.Graph.Nodes {
		if i != node {
			regions.AddRelay(network.ID(i), network.RegionID(n.Region))
		}
	}
	return regions
}

func TestVisitorsOutlastAChangeOfRoaming(t *testing.T) {
	methods := []routing.Roaming{routing.Tunnel, routing.Virtual, routing.Upgrade}
	for _, before := range methods {
		for _, after := range methods {
			tr, group := sites(t, routing.CMMR, before), trial.Groups[1]
			tr.Join(3, group)
			m := tr.Host(group, 5)
			tr.Run(sec)
			relocate(tr, m, siteSize+2, true)
			toHost, fromHost := tr.Stream(20*ms, tr.From(1, group)), tr.Stream(20*ms, func(p []byte) { m.Send(group, p) })
			tr.Config.Scopes = maps.Clone(tr.Config.Scopes)
			scope := tr.Config.Scopes[network.RegionID(1)]
			scope.Roaming = after
			tr.Config.Scopes[network.RegionID(1)] = scope
			reload(tr, trial.All(tr.Graph)...)
			tr.Run(10 * sec)
			if missed, unheard := toHost(m.Key, 3), fromHost(3); missed+unheard > 0 {
				t.Errorf("from %s to %s: %d packets to the host were lost, and %d from it", before, after, missed, unheard)
			}
		}
	}
}

func TestAHostKeepsItsScopeWhenItsHomeIsRemoved(t *testing.T) {
	tr, group := sites(t, routing.CMMR, ""), trial.Groups[1]
	tr.Join(3, group)
	m := tr.Host(group, 5)
	tr.Run(sec)
	relocate(tr, m, 3, true)
	tr.Crash(5)
	tr.Config.Regions = regionsWithout(tr, 5)
	reload(tr, trial.All(tr.Graph)...)
	stop := tr.Stream(20*ms, func(p []byte) { m.Send(group, p) })
	tr.Run(sec)
	if lost, global := stop(3), tr.Router(3).Place(routing.Group{Addr: group}); lost > 0 || global.Member {
		t.Errorf("%d packets were lost, and in the whole network's group its relay has %+v", lost, global)
	}
}

func TestANewRelayServesThoseThatHaveYetToReload(t *testing.T) {
	for _, mode := range routing.Modes() {
		// Node 0 is the manager and the only core, and only its neighbours know which region it is in.
		g := trial.Ring(6)
		g.Regions = []int{0, 0}
		for i := range g.Nodes {
			g.Nodes[i].Region = 1
		}
		tr := trial.New(t, g, network.Config{Network: trial.By(mode), Cores: []int{0}, Managers: []int{0}})
		tr.Config.Regions = regionsWithout(tr, 0)
		reload(tr, 2, 3, 4)
		tr.Run(sec)
		tr.Join(2, trial.Groups[0])
		if tr.Run(sec); tr.Gap(4, 2) > 0 || tr.Gap(0, 2) > 0 {
			t.Errorf("%s: packets were lost", mode)
		}
	}
}

func TestAHostThatComesBackTakesNothingOutOfItsScope(t *testing.T) {
	tr, group := sites(t, routing.CMMR, ""), trial.Groups[1]
	m := tr.Host(group, 5)
	tr.Run(sec)
	relocate(tr, m, siteSize+1, false)
	relocate(tr, m, 5, false)
	if i := slices.IndexFunc(trial.All(tr.Graph)[siteSize:], func(i int) bool { return tr.Router(i).Stats().GroupState() > 0 }); i >= 0 {
		t.Errorf("node %d has %+v", siteSize+i, tr.Router(siteSize+i).Stats())
	}
}

func TestARollingChangeOfRoutingEndsWell(t *testing.T) {
	for _, before := range routing.Modes() {
		for _, after := range routing.Modes() {
			tr := sites(t, before, routing.Virtual)
			tr.Join(3, trial.Groups[0])
			tr.Join(siteSize+3, trial.Groups[0])
			m := tr.Host(trial.Groups[1], 5)
			tr.Run(sec)
			relocate(tr, m, siteSize+2, true)
			streams := func() (global, scoped func(...int) int) {
				return tr.Stream(100*ms, tr.From(2*siteSize, trial.Groups[0])), tr.Stream(100*ms, tr.From(1, trial.Groups[1]))
			}
			global, scoped := streams()
			tr.Config.Routing = after
			reload(tr, trial.All(tr.Graph)...)
			global()
			scoped()
			global, scoped = streams()
			if tr.Run(5 * sec); global(3, siteSize+3)+scoped(m.Key) > 0 {
				t.Errorf("from %s to %s: packets are still lost", before, after)
			}
			m.Close()
			tr.CheckEmpty()
		}
	}
}

func TestTurningRoamingOffEndsAVisit(t *testing.T) {
	for _, roaming := range []routing.Roaming{routing.Tunnel, routing.Virtual, routing.Upgrade} {
		tr, group := sites(t, routing.CMMR, roaming), trial.Groups[1]
		tr.Join(3, group)
		m := tr.Host(group, 5)
		tr.Run(sec)
		relocate(tr, m, siteSize+2, true)
		tr.Run(5 * sec)
		stop := tr.Stream(20*ms, tr.From(1, group))
		tr.Config.Scopes = maps.Clone(tr.Config.Scopes)
		tr.Config.Scopes[network.RegionID(1)] = router.Scope{IPv6: 5}
		reload(tr, trial.All(tr.Graph)...)
		tr.Run(5 * sec)
		var leaks []string
		tr.Carried = outside(tr, &leaks)
		if tr.Run(5 * sec); stop(3) > 0 || leaks != nil {
			t.Errorf("%s: packets were lost within the region, or %d left it", roaming, len(leaks))
		}
	}
}
