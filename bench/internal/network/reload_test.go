package network

import (
	"maps"
	"slices"
	"testing"

	"github.com/avsync/avsync/internal/router"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// reload has some relays take up the trial's configuration, one after another.
func (tr *trial) reload(nodes ...int) {
	for _, i := range nodes {
		if nd := tr.nodes[i]; nd.server != nil {
			nd.server.Configure(tr.Now(), tr.configOf(i))
			nd.schedule()
			tr.Run(100 * ms)
		}
	}
}

// regionsWithout returns the regions of a configuration that lacks a relay.
func (tr *trial) regionsWithout(node int) *linkstate.Regions {
	regions := &linkstate.Regions{}
	for i, parent := range tr.graph.Regions[1:] {
		regions.AddRegion(RegionID(i+1), RegionID(parent))
	}
	for i, n := range tr.graph.Nodes {
		if i != node {
			regions.AddRelay(ID(i), RegionID(n.Region))
		}
	}
	return regions
}

func TestVisitorsOutlastAChangeOfRoaming(t *testing.T) {
	methods := []routing.Roaming{routing.Tunnel, routing.Virtual, routing.Upgrade}
	for _, before := range methods {
		for _, after := range methods {
			tr, group := sites(t, routing.CMMR, before), groups[1]
			tr.Join(3, group)
			m := tr.host(group, 5)
			tr.Run(sec)
			tr.relocate(m, siteSize+2, true)
			toHost, fromHost := tr.stream(20*ms, tr.from(1, group)), tr.stream(20*ms, func(p []byte) { m.Send(group, p) })
			tr.cfg.Scopes = maps.Clone(tr.cfg.Scopes)
			scope := tr.cfg.Scopes[RegionID(1)]
			scope.Roaming = after
			tr.cfg.Scopes[RegionID(1)] = scope
			tr.reload(all(tr.graph)...)
			tr.Run(10 * sec)
			if missed, unheard := toHost(m.key, 3), fromHost(3); missed+unheard > 0 {
				t.Errorf("from %s to %s: %d packets to the host were lost, and %d from it", before, after, missed, unheard)
			}
		}
	}
}

func TestAHostKeepsItsScopeWhenItsHomeIsRemoved(t *testing.T) {
	tr, group := sites(t, routing.CMMR, ""), groups[1]
	tr.Join(3, group)
	m := tr.host(group, 5)
	tr.Run(sec)
	tr.relocate(m, 3, true)
	tr.Crash(5)
	tr.cfg.Regions = tr.regionsWithout(5)
	tr.reload(all(tr.graph)...)
	stop := tr.stream(20*ms, func(p []byte) { m.Send(group, p) })
	tr.Run(sec)
	if lost, global := stop(3), tr.Router(3).Place(routing.Group{Addr: group}); lost > 0 || global.Member {
		t.Errorf("%d packets were lost, and in the whole network's group its relay has %+v", lost, global)
	}
}

func TestANewRelayServesThoseThatHaveYetToReload(t *testing.T) {
	for _, mode := range routing.Modes() {
		// Node 0 is the manager and the only core, and only its neighbours know which region it is in.
		g := ring(6)
		g.Regions = []int{0, 0}
		for i := range g.Nodes {
			g.Nodes[i].Region = 1
		}
		tr := newTrial(t, g, Config{Network: by(mode), Cores: []int{0}, Managers: []int{0}})
		tr.cfg.Regions = tr.regionsWithout(0)
		tr.reload(2, 3, 4)
		tr.Run(sec)
		tr.Join(2, groups[0])
		if tr.Run(sec); tr.gap(4, 2) > 0 || tr.gap(0, 2) > 0 {
			t.Errorf("%s: packets were lost", mode)
		}
	}
}

func TestAHostThatComesBackTakesNothingOutOfItsScope(t *testing.T) {
	tr, group := sites(t, routing.CMMR, ""), groups[1]
	m := tr.host(group, 5)
	tr.Run(sec)
	tr.relocate(m, siteSize+1, false)
	tr.relocate(m, 5, false)
	if i := slices.IndexFunc(tr.nodes[siteSize:], func(nd *node) bool { return nd.server.Router.Stats().GroupState() > 0 }); i >= 0 {
		t.Errorf("node %d has %+v", siteSize+i, tr.Router(siteSize+i).Stats())
	}
}

func TestARollingChangeOfRoutingEndsWell(t *testing.T) {
	for _, before := range routing.Modes() {
		for _, after := range routing.Modes() {
			tr := sites(t, before, routing.Virtual)
			tr.Join(3, groups[0])
			tr.Join(siteSize+3, groups[0])
			m := tr.host(groups[1], 5)
			tr.Run(sec)
			tr.relocate(m, siteSize+2, true)
			streams := func() (global, scoped func(...int) int) {
				return tr.stream(100*ms, tr.from(2*siteSize, groups[0])), tr.stream(100*ms, tr.from(1, groups[1]))
			}
			global, scoped := streams()
			tr.cfg.Routing = after
			tr.reload(all(tr.graph)...)
			global()
			scoped()
			global, scoped = streams()
			if tr.Run(5 * sec); global(3, siteSize+3)+scoped(m.key) > 0 {
				t.Errorf("from %s to %s: packets are still lost", before, after)
			}
			m.Close()
			tr.checkEmpty()
		}
	}
}

func TestTurningRoamingOffEndsAVisit(t *testing.T) {
	for _, roaming := range []routing.Roaming{routing.Tunnel, routing.Virtual, routing.Upgrade} {
		tr, group := sites(t, routing.CMMR, roaming), groups[1]
		tr.Join(3, group)
		m := tr.host(group, 5)
		tr.Run(sec)
		tr.relocate(m, siteSize+2, true)
		tr.Run(5 * sec)
		stop := tr.stream(20*ms, tr.from(1, group))
		tr.cfg.Scopes = maps.Clone(tr.cfg.Scopes)
		tr.cfg.Scopes[RegionID(1)] = router.Scope{IPv6: 5}
		tr.reload(all(tr.graph)...)
		tr.Run(5 * sec)
		var leaks []string
		tr.Carried = tr.outside(&leaks)
		if tr.Run(5 * sec); stop(3) > 0 || leaks != nil {
			t.Errorf("%s: packets were lost within the region, or %d left it", roaming, len(leaks))
		}
	}
}
