package conformance

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/routing"
)

// The network is two triangles, 0 to 2 and 3 to 5, with three links between them. With regions, each is one.
const size = 6

var (
	links = []topology.Edge{{0, 1}, {1, 2}, {0, 2}, {3, 4}, {4, 5}, {3, 5}, {0, 5}, {1, 4}, {2, 3}}
	group = netip.MustParseAddrPort("239.1.2.3:5004")
)

// world is a network with a host at each relay.
type world interface {
	setMember(node int, member bool)
	send(node int, payload []byte)
	cut(e topology.Edge, cut bool)
	// crash stops a relay without a word, and start starts it again.
	crash(node int)
	start(node int)
	// loseControl makes links lose a tenth of all but data.
	loseControl(lose bool)
	// state returns how many entries the relays keep for groups.
	state() int
	wait(d time.Duration)
}

// setting is what a world is made with. It calls received for each packet that a host gets.
type setting struct {
	mode     routing.Mode
	regions  bool
	received func(node int, payload []byte)
}

const sessionEnd = 2 * time.Second

// suite is one run of the tests.
type suite struct {
	*testing.T
	world
	members map[int]bool

	mu       sync.Mutex
	arrivals []map[int]bool // of each packet
}

func (s *suite) received(node int, payload []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	number := binary.BigEndian.Uint32(payload)
	if s.arrivals[number][node] {
		s.Errorf("host %d has packet %d twice", node, number)
	}
	s.arrivals[number][node] = true
}

func (s *suite) set(member bool, nodes ...int) {
	for _, node := range nodes {
		if s.setMember(node, member); member {
			s.members[node] = true
		} else {
			delete(s.members, node)
		}
	}
}

// batch sends ten packets from each sender, and describes one that did not reach just the other members.
func (s *suite) batch(senders []int) (fault string) {
	from := map[int]int{}
	for range 10 {
		for _, node := range senders {
			s.mu.Lock()
			number := len(s.arrivals)
			s.arrivals, from[number] = append(s.arrivals, map[int]bool{}), node
			s.mu.Unlock()
			s.send(node, append(binary.BigEndian.AppendUint32(nil, uint32(number)), make([]byte, 800)...))
		}
		s.wait(10 * time.Millisecond)
	}
	s.wait(200 * time.Millisecond)
	s.mu.Lock()
	defer s.mu.Unlock()
	for number, node := range from {
		want := maps.Clone(s.members)
		if delete(want, node); !maps.Equal(s.arrivals[number], want) {
			fault = fmt.Sprintf("a packet from %d reached %v, of %v", node, slices.Sorted(maps.Keys(s.arrivals[number])), slices.Sorted(maps.Keys(want)))
		}
	}
	return fault
}

// wantDelivery wants a whole batch to be delivered within some time.
func (s *suite) wantDelivery(after string, senders ...int) {
	s.Helper()
	fault := s.batch(senders)
	for tries := 0; fault != "" && tries < 50; tries++ {
		fault = s.batch(senders)
	}
	if fault != "" {
		s.Errorf("after %s, %s", after, fault)
	}
}

func run(t *testing.T, set setting, newWorld func(*testing.T, setting) world) {
	t.Helper()
	s := &suite{T: t, members: map[int]bool{}}
	set.received = s.received
	s.world = newWorld(t, set)

	s.set(true, 0, 3)
	s.wantDelivery("the first joins", 0, 3)
	s.wantDelivery("senders that are no members start", 1, 5)
	s.set(true, 2, 4)
	s.wantDelivery("more joins", 0, 4, 5)
	s.set(false, 0)
	s.wantDelivery("the first member leaves", 0, 2, 5)

	// Whichever links the tree had, it can now have only the last between the triangles, and none from 3 to 4.
	failed := []topology.Edge{{2, 3}, {0, 5}, {3, 4}}
	for _, e := range failed {
		s.cut(e, true)
	}
	s.wantDelivery("links fail", 0, 2, 5)
	for _, e := range failed {
		s.cut(e, false)
	}
	s.crash(1)
	s.wantDelivery("the relay that all went through fails", 0, 2, 5)
	s.start(1)
	s.wantDelivery("it comes back", 1, 4)

	s.loseControl(true)
	s.set(true, 0, 1, 5)
	s.set(false, 3)
	s.wantDelivery("changes with control lost", 0, 3, 5)
	s.loseControl(false)

	s.set(true, 3) // so that no relay remains a sender, which it would for half a minute
	s.wantDelivery("all have joined", 3)
	s.set(false, 0, 1, 2, 3, 4, 5)
	for tries := 0; s.state() > 0; tries++ {
		if s.wait(100 * time.Millisecond); tries == 600 {
			t.Errorf("%d entries are left", s.state())
			return
		}
	}
}

func TestSimulated(t *testing.T) {
	for _, mode := range routing.Modes() {
		for _, regions := range []bool{false, true} {
			t.Run(fmt.Sprint(mode, "/regions=", regions), func(t *testing.T) { run(t, setting{mode: mode, regions: regions}, newSimulated) })
		}
	}
}

// TestLive runs three networks at a time. They mostly wait, but under the race detector all eight need a core to keep their links up.
func TestLive(t *testing.T) {
	var runs sync.WaitGroup
	turns := make(chan struct{}, 3)
	for _, mode := range routing.Modes() {
		for _, regions := range []bool{false, true} {
			turns <- struct{}{}
			runs.Go(func() {
				defer func() { <-turns }()
				t.Run(fmt.Sprint(mode, "/regions=", regions), func(t *testing.T) { run(t, setting{mode: mode, regions: regions}, newLive) })
			})
		}
	}
	runs.Wait()
}
