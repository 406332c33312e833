package tunnel

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"
)

var (
	relayKey, memberKey = Key{1}, Key{2}
	keys                = Config{RelayKey: relayKey, MemberKey: memberKey, Accept: func(ID) bool { return true }}
)

type datagram struct {
	from, to netip.AddrPort
	data     []byte
}

// lab is endpoints on a network with no delay.
type lab struct {
	now       time.Time
	mtu       int
	endpoints map[netip.AddrPort]*Endpoint
	flying    []datagram
	log       []datagram
	received  map[netip.AddrPort][][]byte
}

type port struct {
	*lab
	addr netip.AddrPort
}

func (p port) Buffer(to netip.AddrPort, size int, _ uint8) []byte {
	p.flying = append(p.flying, datagram{p.addr, to, make([]byte, size)})
	return p.flying[len(p.flying)-1].data
}

func addr(n byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, n}), 7401)
}

func newLab() *lab {
	return &lab{now: time.Unix(1e9, 0), mtu: 1472, endpoints: map[netip.AddrPort]*Endpoint{}, received: map[netip.AddrPort][][]byte{}}
}

func (l *lab) start(n byte, id ID, cfg Config) *Endpoint {
	l.endpoints[addr(n)] = NewEndpoint(id, cfg, port{l, addr(n)})
	return l.endpoints[addr(n)]
}

func (l *lab) deliver() {
	for ; len(l.flying) > 0; l.flying = l.flying[1:] {
		if d := l.flying[0]; l.endpoints[d.to] != nil && len(d.data) <= l.mtu {
			l.log = append(l.log, d)
			if _, message := l.endpoints[d.to].Receive(l.now, d.from, bytes.Clone(d.data)); message != nil {
				l.received[d.to] = append(l.received[d.to], bytes.Clone(message))
			}
		}
	}
}

// run lets time pass, in which every peer sends a hello at each tick.
func (l *lab) run(d time.Duration) {
	for end := l.now.Add(d); l.now.Before(end); l.now = l.now.Add(TickInterval) {
		for _, e := range l.endpoints {
			e.Tick(l.now)
			for _, p := range e.peers {
				p.Send([]byte("hello"))
			}
		}
		l.deliver()
	}
}

// pair returns two relays that have dialled each other.
func (l *lab) pair() (a, b *Endpoint) {
	a, b = l.start(1, 1, keys), l.start(2, 2, keys)
	a.Dial(2, addr(2))
	b.Dial(1, addr(1))
	l.run(time.Second)
	return a, b
}

// carries reports whether a message gets from a peer to an address, whole and once.
func (l *lab) carries(p *Peer, to netip.AddrPort, size int) bool {
	message := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(message[1:])
	l.received[to] = nil
	p.Send(message)
	l.deliver()
	return len(l.received[to]) == 1 && bytes.Equal(l.received[to][0], message)
}

func TestMessagesOfAnySizeFitThePath(t *testing.T) {
	l := newLab()
	a, _ := l.pair()
	for _, tc := range []struct{ path, found int }{{1472, 1472}, {1252, 1252}, {600, 548}, {1400, 1392}} {
		l.mtu = tc.path
		if l.run(35 * time.Second); a.Peer(2).MTU() != tc.found {
			t.Errorf("found an MTU of %d on a path of %d", a.Peer(2).MTU(), tc.path)
		}
		for _, size := range []int{1, tc.found - Overhead, tc.found - Overhead + 1, 1500, 9000, maxMessage} {
			if !l.carries(a.Peer(2), addr(2), size) {
				t.Errorf("%d bytes did not cross a path of %d", size, tc.path)
			}
		}
	}
	for _, d := range l.log {
		if bytes.Contains(d.data, []byte("hello")) {
			t.Fatal("a message is readable on the wire")
		}
	}
}

func TestSessionsAreReplacedWithoutLoss(t *testing.T) {
	l := newLab()
	a, _ := l.pair()
	first := a.Peer(2).sessions[0]
	l.received[addr(2)] = nil
	if l.run(time.Hour); len(l.received[addr(2)]) != int(time.Hour/TickInterval) || a.sessions[first.index] == first || len(a.sessions) > 4 {
		t.Errorf("%d hellos came in an hour, and %d sessions are kept", len(l.received[addr(2)]), len(a.sessions))
	}
	l.start(2, 2, keys) // a restart, of one that does not dial
	if l.run(600 * time.Millisecond); !l.carries(a.Peer(2), addr(2), 100) {
		t.Error("there is no new session")
	}
}

func TestRekeyingALongLinkTakesOneHandshakeAndLosesNothing(t *testing.T) {
	const step, start, end = 50 * time.Millisecond, 20 * time.Second, 21 * time.Minute
	for _, delay := range []int{3, 5, 7} { // in steps, each way
		l := newLab()
		peers := []*Peer{l.start(1, 1, keys).Dial(2, addr(2)), l.start(2, 2, keys).Dial(1, addr(1))}
		line, lost, initiations := make([][]datagram, delay), 0, 0
		for at := time.Duration(0); at < end+time.Second; at, l.now = at+step, l.now.Add(step) {
			for _, d := range line[0] {
				if d.data[1] == initiationType && at > start {
					initiations++
				}
				if _, message := l.endpoints[d.to].Receive(l.now, d.from, d.data); string(message) == "counted" {
					lost--
				}
			}
			for _, p := range peers {
				if at%TickInterval == 0 {
					p.endpoint.Tick(l.now)
				}
				if p.Send([]byte("hello")); at > start && at < end {
					p.Send([]byte("counted"))
					lost++
				}
			}
			line, l.flying = append(line[1:], l.flying), nil
		}
		if lost != 0 || initiations != 2 {
			t.Errorf("a round trip of %v: %d lost, and %d initiations for two rekeys", 2*step*time.Duration(delay), lost, initiations)
		}
	}
}

func TestTheSessionThatReceivesIsKept(t *testing.T) {
	l := newLab()
	a, b := l.pair()
	for range 10 {
		l.now = l.now.Add(time.Millisecond)
		a.initiate(l.now, a.Peer(2))
		for range 2 { // a adopts the session, but b never learns of that
			d := l.flying[0]
			l.flying = nil
			l.endpoints[d.to].Receive(l.now, d.from, d.data)
		}
		if l.flying, l.now = nil, l.now.Add(time.Millisecond); !l.carries(b.Peer(1), addr(1), 10) {
			t.Fatal("the session in use was ended")
		}
	}
}

func TestReplayedAndAlteredDatagramsChangeNothing(t *testing.T) {
	l := newLab()
	a, b := l.pair()
	recorded, sessions, before := l.log, len(a.sessions)+len(b.sessions), a.Drops().Replayed+b.Drops().Replayed
	l.log, l.received = nil, map[netip.AddrPort][][]byte{}
	for _, d := range recorded {
		altered := bytes.Clone(d.data)
		altered[len(altered)/2] ^= 1
		l.flying = append(l.flying, datagram{addr(9), d.to, d.data}, datagram{addr(9), d.to, altered})
	}
	l.endpoints[addr(9)] = NewEndpoint(9, Config{}, nil)
	l.deliver()
	replayed, forged := a.Drops().Replayed+b.Drops().Replayed-before, a.Drops().Unauthentic+b.Drops().Unauthentic
	if n := uint64(len(recorded)); replayed != n || forged != n || len(l.log) != 2*len(recorded) || len(l.received) > 0 {
		t.Errorf("of %d each: %d replayed and %d forged; %d answered, %d delivered", n, replayed, forged, len(l.log)-2*len(recorded), len(l.received))
	}
	if len(a.sessions)+len(b.sessions) != sessions || a.Peer(2).Addr() != addr(2) {
		t.Error("they left state behind")
	}
}

func TestAHostsInitiationGetsOneAnswerAndNoSessionAtAnotherRelay(t *testing.T) {
	l := newLab()
	l.start(1, 1, keys)
	other := l.start(2, 2, keys)
	l.start(3, Host|3, Config{MemberKey: memberKey}).Dial(1, addr(1))
	l.run(time.Second)
	for range 2 {
		other.Receive(l.now, addr(9), bytes.Clone(l.log[0].data))
	}
	if len(l.flying) != 1 || len(l.flying[0].data) >= initiationSize || other.Drops().Replayed != 1 {
		t.Errorf("%d answers; %+v", len(l.flying), other.Drops())
	}
	if l.run(handshakeLifetime + time.Second); len(other.sessions)+len(other.peers) > 0 {
		t.Error("it left state behind")
	}
}

func TestOnlyTheRightKeyIsAnswered(t *testing.T) {
	for name, tc := range map[string]struct {
		id       ID
		cfg      Config
		answered bool
	}{
		"a relay":                  {2, keys, true},
		"a host":                   {Host | 2, Config{MemberKey: memberKey}, true},
		"a stranger":               {2, Config{RelayKey: Key{3}}, false},
		"no key":                   {Host | 2, Config{}, false},
		"a host posing as a relay": {2, Config{RelayKey: memberKey}, false},
	} {
		l := newLab()
		relay := l.start(1, 1, keys)
		l.start(2, tc.id, tc.cfg).Dial(1, addr(1))
		l.run(time.Second)
		answered := false
		for _, d := range l.log {
			answered = answered || d.from == addr(1)
		}
		if stored := len(relay.peers)+len(relay.sessions)+len(relay.ephemerals[0]) > 0; answered != tc.answered || stored != tc.answered || answered == (relay.Drops().Unauthentic > 0) {
			t.Errorf("%s: answered %v, stored %v, %+v", name, answered, stored, relay.Drops())
		}
	}
}

func TestTheMemberKeyCannotClaimARelaysID(t *testing.T) {
	l := newLab()
	relay, header := l.start(1, 1, keys), []byte{Version, initiationType, 1, 0, 0, 0, 0}
	message, _, _, _ := newHandshake(memberKey, true, header).WriteMessage(header, []byte{0, 0, 0, 2, 0, 0, 0, 1})
	if relay.Receive(l.now, addr(2), append(message, memberKey.mac(message)...)); len(l.flying) > 0 || relay.Drops().Unauthentic != 1 {
		t.Errorf("answered %d, %+v", len(l.flying), relay.Drops())
	}
}

func TestANewMemberKeyEndsHostsSessions(t *testing.T) {
	l := newLab()
	relay := l.start(1, 1, keys)
	host := l.start(2, Host|2, Config{MemberKey: memberKey}).Dial(1, addr(1))
	if l.run(time.Second); !l.carries(host, addr(1), 10) {
		t.Fatal("no session")
	}
	relay.Configure(Config{RelayKey: relayKey, MemberKey: Key{9}, Accept: keys.Accept})
	if l.run(time.Second); l.carries(host, addr(1), 10) {
		t.Error("the old key still works")
	}
}

// FuzzReceive gives an endpoint bytes both from a stranger and inside a session.
func FuzzReceive(f *testing.F) {
	f.Add([]byte{fragmentType, 0, 1, 0, 0, 0, 2, 7})
	f.Add(append([]byte{Version, initiationType}, make([]byte, initiationSize-2)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		l := newLab()
		a, b := l.pair()
		l.flying = nil
		if peer, _ := b.Receive(l.now, addr(9), bytes.Clone(data)); peer != nil || len(l.flying) > 0 {
			t.Fatal("a stranger was heard")
		}
		for message := range bytes.SplitSeq(data, []byte{0xff, 0xff}) {
			if len(message) > 0 {
				a.Peer(2).Send(message)
			}
		}
		if l.deliver(); !l.carries(a.Peer(2), addr(2), 1000) {
			t.Error("the session no longer works")
		}
	})
}
