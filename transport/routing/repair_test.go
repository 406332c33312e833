package routing_test

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/internal/trial"
	"github.com/avsync/avsync/transport/routing"
)

// timed is a stream whose delays are followed.
type timed struct {
	sentAt   map[uint32]time.Duration
	longest  time.Duration
	repaired int
	stop     func(receivers ...int) (lost int)
}

// follow starts a stream of packets of some size to LANs, and to hosts.
func follow(tr *trial.Trial, every time.Duration, size int, send func([]byte), hosts ...trial.Mobile) *timed {
	s := &timed{sentAt: map[uint32]time.Duration{}}
	tr.Delivered = func(at int, p *router.Packet) {
		tr.Note(at, p)
		if s.longest = max(s.longest, tr.Elapsed()-s.sentAt[binary.BigEndian.Uint32(p.Payload)]); p.Repaired {
			s.repaired++
		}
	}
	for _, m := range hosts {
		m.Received = func(p *router.Packet) { tr.Delivered(m.Key, p) }
	}
	s.stop = tr.Stream(every, func(payload []byte) {
		s.sentAt[binary.BigEndian.Uint32(payload)] = tr.Elapsed()
		send(append(payload, make([]byte, size)...))
	})
	return s
}

func TestEveryLinkRepairs(t *testing.T) {
	for _, mode := range routing.Modes() {
		tr := trial.Settled(t, trial.Ring(8), network.Config{Network: trial.By(mode), Cores: []int{2}}, 5)
		from, to := tr.Host(trial.Groups[0], 0), tr.Host(trial.Groups[0], 3)
		tr.Run(4 * sec)
		tr.ControlLoss, tr.MediaLoss = 0.05, 0.05
		s := follow(tr, 5*ms, 200, func(p []byte) { from.Send(trial.Groups[0], p) }, to)
		tr.Run(10 * sec)
		// A packet crosses four or five links to each, and so about a fifth are lost on some.
		if lost, share := s.stop(to.Key, 5), float64(s.repaired)/float64(2*len(s.sentAt)); lost > 0 || s.longest > 250*ms || share < 0.15 || share > 0.35 {
			t.Errorf("%s: %d lost, %.2f repaired, and one took %v", mode, lost, share, s.longest)
		}
		uplink, downlink := tr.Router(1).Links()[0].Repair.In, tr.Router(0).Links()[0].Repair.Out
		if uplink.Lost == 0 || uplink.Repaired != uplink.Lost || downlink != uplink {
			t.Errorf("%s: a hop counts %+v at one end, and %+v at the other", mode, uplink, downlink)
		}
	}
}

// The sender is a host at 0 and the receiver one at 3, each with a second relay. Node 4 has members on its LAN.
func TestAnOutageIsRefilledWhicheverRelayDies(t *testing.T) {
	const size = 8
	for _, mode := range routing.Modes() {
		var longest time.Duration
		for victim := range size {
			for name, cfg := range map[string]network.Config{
				"no role": {Cores: []int{(victim + 1) % size}, Managers: []int{(victim + 2) % size}},
				"root":    {Cores: []int{victim}, Managers: []int{(victim + 2) % size}},
				"manager": {Cores: trial.All(trial.Ring(size)), Managers: []int{victim, (victim + 3) % size}},
				"both":    {Cores: []int{victim}, Managers: []int{victim, (victim + 3) % size}},
			} {
				cfg.Network, cfg.Seed = trial.By(mode), uint64(victim)
				tr := trial.Settled(t, trial.Ring(size), cfg, 4)
				from, to := tr.Host(trial.Groups[0], 0, 7), tr.Host(trial.Groups[0], 3, []int{2, 5}[len(name)%2])
				tr.Run(4 * sec)
				s := follow(tr, 4*ms, 0, func(p []byte) { from.Send(trial.Groups[0], p) }, to)
				tr.Run(sec + time.Duration(victim)*13*ms)
				tr.Crash(victim)
				tr.Run(2 * sec)
				lost := s.stop(slices.DeleteFunc([]int{to.Key, 4}, func(i int) bool { return i == victim })...)
				if longest = max(longest, s.longest); lost > 0 || s.longest > 1400*ms {
					t.Errorf("%s, losing %d with %s: %d packets never came, and one took %v", mode, victim, name, lost, s.longest)
				}
			}
		}
		t.Logf("%s: the latest packet took %v", mode, longest)
	}
}

func TestADeadLinkIsFoundSoonAndAFalseAlarmLosesNothing(t *testing.T) {
	for _, mode := range routing.Modes() {
		for silence, failures := range map[time.Duration]uint64{150 * ms: 0, 450 * ms: 1} {
			tr := trial.Settled(t, trial.Ring(5), network.Config{Network: trial.By(mode), Cores: []int{0}}, 0, 2)
			s := follow(tr, 4*ms, 0, tr.From(0, trial.Groups[0]))
			tr.Run(4 * sec)
			for range 3 { // only the first is a false alarm
				tr.Cut(topology.Edge{0, 1}, true)
				tr.Run(silence)
				tr.Cut(topology.Edge{0, 1}, false)
				tr.Run(2 * sec)
			}
			if lost, link := s.stop(2), tr.Router(1).Links()[0]; lost > 0 || link.Failures != failures {
				t.Errorf("%s, after %v: %d lost; %+v", mode, silence, lost, link)
			}
		}
	}
}

func TestRepairDoesNotDeepenCongestion(t *testing.T) {
	const size, rate, queue = 1200, 400_000, 100 * ms
	for _, load := range []float64{1.05, 1.2, 2} {
		t.Run(fmt.Sprint(load), func(t *testing.T) {
			tr := trial.Settled(t, trial.Ring(2), network.Config{LinkRate: rate, LinkQueue: queue, Longest: 25 * ms}, 0, 1)
			offered := 0
			tr.Carried = func(int, int) { offered++ }
			s := follow(tr, time.Duration(float64(sec)*size/rate/load), size-40, tr.From(0, trial.Groups[0]))
			tr.Run(30 * sec)
			sent := float64(len(s.sentAt))
			// With no repair the link would be full of packets that are all of use, and its queue as long.
			goodput, added := (sent-float64(s.stop(1)))/sent*load, float64(offered)/sent-1
			if t.Logf("%.3f of the link is of use, and %.1f%% more is offered", goodput, 100*added); goodput < 0.98 || added > 0.04 {
				t.Errorf("%+v", tr.Router(0).Links())
			}
		})
	}
}

func TestALANCanHaveItsPacketsInOrder(t *testing.T) {
	for wait, whole := range map[time.Duration]bool{200 * ms: true, 10 * ms: false} {
		tr := trial.Settled(t, trial.Ring(2), network.Config{LANReorder: wait}, 1)
		s := follow(tr, 3*ms, 0, tr.From(0, trial.Groups[0]))
		note, last := tr.Delivered, -1
		tr.Delivered = func(at int, p *router.Packet) {
			number := int(binary.BigEndian.Uint32(p.Payload))
			if note(at, p); number <= last {
				t.Errorf("%d follows %d", number, last)
			}
			last = number
		}
		tr.Run(sec)
		s.longest, tr.MediaLoss = 0, 0.05
		tr.Run(10 * sec)
		if lost := s.stop(1); (lost == 0) != whole || whole && s.repaired == 0 || !whole && s.longest > 50*ms {
			t.Errorf("waiting %v: %d lost, and one took %v", wait, lost, s.longest)
		}
	}
}
