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
	"github.com/avsync/avsync/transport/routing"
)

// relocate moves a host, foreseen or not, and lets half a second pass.
func relocate(tr *trial.Trial, m trial.Mobile, to int, foreseen bool) {
	tr.T.Helper()
	if from, _ := m.Relay(); from != to && foreseen {
		m.SetRelays(from, to)
		m.Move(to)
	} else {
		m.SetRelays(to)
	}
	tr.Run(sec / 2)
	if at, attached := m.Relay(); at != to || !attached {
		tr.T.Fatalf("at %v the host is at %d, and not at %d", tr.Elapsed(), at, to)
	}
	tr.Run(sec / 2)
}

func TestMovesLoseNothing(t *testing.T) {
	for _, mode := range routing.Modes() {
		for _, foreseen := range []bool{true, false} {
			t.Run(fmt.Sprint(mode, "/", foreseen), func(t *testing.T) {
				g, random := topology.Waxman(30, 3), rand.New(rand.NewPCG(3, 3))
				tr := trial.Settled(t, g, network.Config{Network: trial.By(mode), Cores: trial.All(g)[:6], Managers: []int{0}}, 7, 21)
				m := tr.Host(trial.Groups[0], 12)
				tr.Run(sec)
				toHost, fromHost := tr.Stream(20*ms, tr.From(7, trial.Groups[0])), tr.Stream(20*ms, func(p []byte) { m.Send(trial.Groups[0], p) })
				for range 20 {
					relocate(tr, m, random.IntN(len(g.Nodes)), foreseen)
				}
				if missed, unheard := toHost(m.Key, 21), fromHost(7, 21); missed+unheard > 0 {
					t.Errorf("%d packets to the host were lost, and %d from it", missed, unheard)
				}
			})
		}
	}
}

func TestAHostOutlastsItsRelay(t *testing.T) {
	for _, mode := range routing.Modes() {
		for victim := 1; victim <= 3; victim++ { // a core and the manager, a core, and neither
			tr := trial.Settled(t, trial.Ring(6), network.Config{Network: trial.By(mode), Cores: []int{1, 2, 5}, Managers: []int{1, 4}})
			m := tr.Host(trial.Groups[0], victim, victim+1)
			tr.Run(sec)
			tr.Join(0, trial.Groups[0])
			tr.Run(sec)
			toHost, fromHost := tr.Stream(20*ms, tr.From(0, trial.Groups[0])), tr.Stream(20*ms, func(p []byte) { m.Send(trial.Groups[0], p) })
			tr.Run(sec)
			tr.Crash(victim)
			tr.Run(3 * sec)
			if missed, unheard := toHost(m.Key), fromHost(0); max(missed, unheard) >= 50 {
				t.Errorf("%s, losing %d: %d packets to the host were lost, and %d from it", mode, victim, missed, unheard)
			}
		}
	}
}

func TestAHostMovesOnlyToAClearlyBetterRelay(t *testing.T) {
	for name, tc := range map[string]struct {
		first, second time.Duration
		loss          float64
		want          int
	}{
		"a little nearer": {20 * ms, 16 * ms, 0, 0}, "near in any case": {4 * ms, ms, 0, 0},
		"much nearer": {40 * ms, 10 * ms, 0, 2}, "no loss": {10 * ms, 10 * ms, 0.1, 2},
	} {
		tr, random, moves := trial.Settled(t, trial.Ring(4), network.Config{}, 1), rand.New(rand.NewPCG(1, 2)), 0
		m := tr.Host(trial.Groups[0], 0, 2)
		m.Delay = func(relay int) time.Duration {
			if relay == 0 && random.Float64() < tc.loss {
				return -1
			}
			return map[int]time.Duration{0: tc.first, 2: tc.second}[relay]
		}
		m.Notified = func(e attach.Event) { moves += map[attach.EventKind]int{attach.Moved: 1}[e.Kind] }
		tr.Run(sec)
		stop := tr.Stream(20*ms, tr.From(1, trial.Groups[0]))
		tr.Run(time.Minute)
		if at, _ := m.Relay(); at != tc.want || moves != min(tc.want, 1) || stop(m.Key) > 0 && tc.loss == 0 {
			t.Errorf("%s: at %d after %d moves", name, at, moves)
		}
	}
}

func TestANewAddressLosesNothingAndKeepsTheSource(t *testing.T) {
	tr, sources := trial.Settled(t, trial.Ring(4), network.Config{}, 1), map[netip.AddrPort]bool{}
	m, nearest := tr.Host(trial.Groups[0], 0, 2), 0
	m.Delay = func(relay int) time.Duration {
		return map[bool]time.Duration{true: 5 * ms, false: 30 * ms}[relay == nearest]
	}
	other := tr.Host(trial.Groups[0], 3)
	other.Received = func(p *router.Packet) {
		if tr.Note(other.Key, p); p.Source.IsValid() {
			sources[p.Source] = true
		}
	}
	tr.Run(sec)
	toHost, fromHost := tr.Stream(ms, tr.From(1, trial.Groups[0])), tr.Stream(20*ms, func(p []byte) { m.Send(trial.Groups[0], p) })
	tr.Run(sec)
	m.Addr, nearest = netip.MustParseAddrPort("198.51.100.1:9"), 2
	tr.Run(3 * sec)
	at, _ := m.Relay()
	if missed, unheard := toHost(m.Key), fromHost(other.Key); missed+unheard > 0 || at != 2 || len(sources) != 1 {
		t.Errorf("lost %d and %d; at relay %d; heard from %v", missed, unheard, at, sources)
	}
}

func TestAJoinAtARelayThatHasLeftFallsBack(t *testing.T) {
	tr := trial.Settled(t, trial.Ring(8), network.Config{Cores: []int{0}, Managers: []int{0}}, 0)
	for previous, gone := range map[int]func(){3: func() {}, 4: func() { tr.Crash(4) }} {
		gone()
		tr.Router(5).Join(tr.Now(), tr.Group(5, trial.Groups[0]), router.Arrival{Previous: network.ID(previous)})
		if tr.Run(1500 * ms); !tr.Place(5, trial.Groups[0]).OnTree || tr.Place(3, trial.Groups[0]).OnTree {
			t.Errorf("from %d, the tree is %v", previous, tr.Tree(trial.Groups[0]))
		}
		tr.Router(5).Leave(tr.Now(), tr.Group(5, trial.Groups[0]))
		tr.Start(4)
		tr.Run(3 * sec)
	}
}

func TestAStretchedBranchIsStraightened(t *testing.T) {
	tr := trial.Settled(t, trial.Ring(12), network.Config{Cores: []int{0}, Managers: []int{0}}, 0)
	m := tr.Host(trial.Groups[0], 1)
	tr.Run(sec)
	stop, longest := tr.Stream(ms, tr.From(0, trial.Groups[0])), 0
	for to := 2; to <= 10; to++ {
		m.SetRelays(to-1, to)
		m.Move(to)
		tr.Run(200 * ms)
		longest = max(longest, len(tr.Tree(trial.Groups[0])))
	}
	tr.Run(10 * sec)
	if tree := tr.Tree(trial.Groups[0]).Sorted(); longest != 10 || !slices.Equal(tree, []topology.Edge{{0, 11}, {10, 11}}) || stop(m.Key) > 0 {
		t.Errorf("the branch grew to %d links, and is now %v", longest, tree)
	}
}

func TestAHostLeavesARelayThatIsCutOffUnlessItsStreamIsThere(t *testing.T) {
	for sender, want := range map[int]int{0: 3, 1: 1} {
		tr := trial.Settled(t, trial.Ring(6), network.Config{}, 0)
		m := tr.Host(trial.Groups[0], 1, 3)
		tr.Run(10 * sec)
		stop := tr.Stream(20*ms, tr.From(sender, trial.Groups[0]))
		tr.Cut(topology.Edge{0, 1}, true)
		tr.Cut(topology.Edge{1, 2}, true)
		tr.Run(20 * sec)
		if at, _ := m.Relay(); at != want || stop(m.Key) > 250 {
			t.Errorf("with the sender at %d, the host is at %d, or has lost over 5 s", sender, at)
		}
	}
}

func TestAHostOutlastsOneMishapAfterAnother(t *testing.T) {
	for _, mode := range routing.Modes() {
		for name, tc := range map[string]struct {
			mishaps func(tr *trial.Trial, m trial.Mobile)
			most    time.Duration
		}{
			"there and back": {func(tr *trial.Trial, m trial.Mobile) {
				for i := range 10 {
					m.SetRelays(2 - i%2)
					tr.Run(300 * ms)
				}
			}, 0},
			"a restart": {func(tr *trial.Trial, _ trial.Mobile) { tr.Start(1) }, sec},
			"two failures": {func(tr *trial.Trial, _ trial.Mobile) {
				tr.Crash(1)
				tr.Run(520 * ms)
				tr.Crash(2)
			}, 2 * sec},
			"a full relay": {func(tr *trial.Trial, _ trial.Mobile) {
				tr.Config.MaxHosts = map[int]int{2: 1}
				tr.Reload(2)
				tr.NewHost(2)
				tr.Run(10 * ms)
				tr.Crash(1)
			}, sec},
		} {
			tr := trial.Settled(t, trial.Ring(6), network.Config{Network: trial.By(mode), Cores: []int{5}, Managers: []int{5}}, 5)
			m := tr.Host(trial.Groups[0], 1, 2, 3)
			tr.Run(sec)
			toHost, fromHost := tr.Stream(20*ms, tr.From(5, trial.Groups[0])), tr.Stream(20*ms, func(p []byte) { m.Send(trial.Groups[0], p) })
			tr.Run(sec)
			tc.mishaps(tr, m)
			tr.Run(5 * sec)
			if missed, unheard := toHost(m.Key), fromHost(5); 20*ms*time.Duration(max(missed, unheard)) > tc.most {
				t.Errorf("%s, %s: %d packets to the host were lost, and %d from it", mode, name, missed, unheard)
			}
		}
	}
}
