package network

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/cmmr"
	"github.com/avsync/avsync/transport/router"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

var groups = []netip.Addr{netip.MustParseAddr("239.1.1.1"), netip.MustParseAddr("ff15::2")}

// trial is a network whose packets are all followed.
type trial struct {
	*Network
	t        *testing.T
	received []map[int]int // by each packet, how often at each node
}

func newTrial(t *testing.T, g *topology.Graph, cfg Config) *trial {
	t.Helper()
	tr := &trial{Network: New(g, cfg), t: t}
	tr.Delivered = func(node int, p *router.Packet) {
		number := binary.BigEndian.Uint32(p.Payload)
		if tr.received[number][node]++; tr.received[number][node] > 1 {
			t.Errorf("at %v, node %d has packet %d twice", tr.now, node, number)
		}
	}
	return tr
}

// send sends a packet, and returns where it has been received.
func (tr *trial) send(from int, group netip.Addr) map[int]int {
	tr.received = append(tr.received, map[int]int{})
	tr.Send(from, group, binary.BigEndian.AppendUint32(nil, uint32(len(tr.received)-1)))
	return tr.received[len(tr.received)-1]
}

func (tr *trial) members(group netip.Addr) (members []int) {
	for i := range tr.nodes {
		if tr.IsMember(i, group) {
			members = append(members, i)
		}
	}
	return members
}

// checkNoLoop follows the parents that know their children.
func (tr *trial) checkNoLoop(group netip.Addr) {
	tr.t.Helper()
	for start := range tr.nodes {
		for at, steps := start, 0; tr.Router(at) != nil; steps++ {
			parent := int(tr.Router(at).Place(group).Parent) - 1
			if parent < 0 || tr.Router(parent) == nil || !tr.Router(parent).Forwards(group, ID(at)) {
				break
			}
			if at = parent; steps > len(tr.nodes) {
				tr.t.Fatalf("at %v, %v has a loop above node %d", tr.now, group, start)
			}
		}
	}
}

// checkTree wants one tree, with no branch to spare but the root's, that takes every relay's packet to every member.
func (tr *trial) checkTree(group netip.Addr) {
	tr.t.Helper()
	members, tree := tr.members(group), tr.Tree(group)
	if _, ok := tr.graph.Measure(tree, members); !ok && (len(members) > 0 || len(tree) > 0) {
		tr.t.Fatalf("%v: the links %v are not one tree for %v", group, tree.Sorted(), members)
	}
	for i, n := range tr.graph.Of(tree).Nodes {
		if len(n.Links) == 1 && !tr.IsMember(i, group) && tr.Router(i).Place(group).Parent != 0 {
			tr.t.Errorf("%v: node %d is a leaf for nobody", group, i)
		}
	}
	var got []map[int]int
	for i := range tr.nodes {
		got = append(got, tr.send(i, group))
	}
	tr.Run(2 * sec)
	for from, at := range got {
		if len(at) != len(members) {
			tr.t.Errorf("%v: a packet from %d reached %v, of %v", group, from, at, members)
		}
	}
}

// checkEmpty has everyone leave, and wants no state left.
func (tr *trial) checkEmpty() {
	tr.t.Helper()
	for _, group := range groups {
		for _, i := range tr.members(group) {
			tr.Leave(i, group)
		}
	}
	tr.Run(70 * sec)
	for i := range tr.nodes {
		if s := tr.Router(i).Stats(); s.Branches+s.Sources+s.Listed > 0 || s.Dropped.Malformed > 0 {
			tr.t.Errorf("node %d is left with %+v", i, s)
		}
	}
}

// disturb makes one random thing happen.
func (tr *trial) disturb(random *rand.Rand) {
	i, group := random.IntN(len(tr.nodes)), groups[random.IntN(len(groups))]
	switch roll := random.IntN(20); {
	case roll < 9:
		tr.Join(i, group)
	case roll < 12:
		if members := tr.members(group); members != nil {
			tr.Leave(members[random.IntN(len(members))], group)
		}
	case roll < 13:
		tr.Crash(i)
	case roll < 14: // the manager, or a restart too quick to be timed out
		if i = tr.cfg.Managers[0]; random.IntN(2) == 0 {
			tr.Start(i)
		} else {
			tr.Crash(i)
		}
	case roll < 15:
		tr.Start(i)
	case roll < 17:
		links := tr.graph.Nodes[i].Links
		tr.Cut(topology.Between(i, links[random.IntN(len(links))].To), true)
	case roll < 18: // a partition along a line
		dy, dx := math.Sincos(2 * math.Pi * random.Float64())
		side := func(i int) bool { return (tr.graph.Nodes[i].X-0.5)*dx+(tr.graph.Nodes[i].Y-0.5)*dy > 0 }
		for e := range tr.graph.Edges() {
			tr.Cut(e, side(e[0]) != side(e[1]))
		}
	default:
		tr.mend()
	}
}

func (tr *trial) mend() {
	clear(tr.cut)
	for i := range tr.nodes {
		if tr.Router(i) == nil {
			tr.Start(i)
		}
	}
}

// TestFaultSchedules runs as many as AVSYNC_SCHEDULES says.
func TestFaultSchedules(t *testing.T) {
	count, err := strconv.Atoi(os.Getenv("AVSYNC_SCHEDULES"))
	if err != nil {
		count = 24
	}
	for seed := range uint64(count) {
		rules := []cmmr.Rules{cmmr.Nearest, cmmr.Published}[seed%2]
		t.Run(fmt.Sprint(rules, "/", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 1))
			size := 5 + random.IntN(20)
			tr := newTrial(t, topology.Waxman(size, seed), Config{
				Rules: rules, Seed: seed, Longest: time.Duration(1+random.IntN(40)) * ms,
				Cores: random.Perm(size)[:1+random.IntN(size)], Managers: random.Perm(size)[:1+random.IntN(3)],
			})
			tr.ControlLoss = 0.1
			tr.Jitter = func(int, int) time.Duration { return time.Duration(random.ExpFloat64() * float64(2*ms)) }
			for range 80 {
				tr.disturb(random)
				for range random.IntN(1 + random.IntN(40)) {
					group := groups[random.IntN(len(groups))]
					tr.send(random.IntN(size), group)
					tr.Run(25 * ms)
					tr.checkNoLoop(group)
				}
			}
			// A link that has flapped is held down for up to 8 s. The loss goes on.
			tr.mend()
			tr.Run(15 * sec)
			for _, group := range groups {
				for i := range size { // a sender whose target has left finds that out by sending
					tr.send(i, group)
				}
				tr.Run(2 * sec)
				tr.checkTree(group)
			}
			tr.checkEmpty()
		})
	}
}
