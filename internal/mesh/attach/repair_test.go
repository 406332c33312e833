package attach

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/mesh/router"
)

// The release before repair wrote these.
const (
	oldHello   = "10000000010100000000000000000104ef010203"
	oldWelcome = "11000000020000000103000004c0000201000900"
)

// inbox is a peer that keeps what it is sent.
type inbox struct{ messages [][]byte }

func (i *inbox) Send(message []byte) { i.messages = append(i.messages, bytes.Clone(message)) }
func (*inbox) Addr() netip.AddrPort  { return netip.AddrPort{} }
func (i *inbox) last() []byte        { return i.messages[len(i.messages)-1] }

// loneSite has no neighbours and no LAN.
type loneSite struct{ Site }

func (loneSite) HostChanged(Peer, bool) {}

func loneServer(now time.Time) *Server {
	return NewServer(now, 1, Config{Config: router.Config{Network: router.Network{Routing: "dense"}}}, loneSite{}, 1)
}

func TestAnEndWithNoRepairIsSentBarePackets(t *testing.T) {
	now, host, relay := time.Unix(1e9, 0), &inbox{}, &inbox{}
	s, h := loneServer(now), NewHost(now, func(Event) {})
	message, _ := hex.DecodeString(oldHello)
	s.FromHost(now, 1<<31, host, message)
	s.FromLAN(now, group, group, 1, 0, nil)

	h.SetRelays(now, relay)
	message, _ = hex.DecodeString(oldWelcome)
	h.Receive(now, relay, message)
	h.Send(now, group, 1, 0, nil)
	if _, attached := h.Relay(); !attached || host.last()[0] != router.DataType || relay.last()[0] != router.DataType {
		t.Errorf("a host is sent %x, and a relay %x", host.last(), relay.last())
	}
}

func TestAHostThatAsksWithoutEndHarmsNoOther(t *testing.T) {
	const packets, nackType = 3000, 8
	now, greedy, modest := time.Unix(1e9, 0), &inbox{}, &inbox{}
	s, ids := loneServer(now), map[*inbox]router.Origin{greedy: 1 << 31, modest: 1<<31 + 1}
	for peer, id := range ids {
		report := new(repair.Links).Open(now, nil).Report()
		s.FromHost(now, id, peer, hello{serve: true, groups: []netip.Addr{group.Addr()}, report: report, roundTrip: time.Millisecond}.append(nil))
		peer.messages = nil
	}
	ask := func(peer *inbox, count byte) {
		in := wire.NewReader(peer.last()[1:])
		s.FromHost(now, ids[peer], peer, append(wire.U32([]byte{nackType}, in.U32()+1-uint32(count)), count))
	}
	for i := range packets {
		now = now.Add(3 * time.Millisecond)
		if s.FromLAN(now, group, group, 1, 0, make([]byte, 1200)); i%10 == 0 {
			ask(modest, 1)
		}
		for range 10 {
			ask(greedy, 255)
		}
	}
	if len(modest.messages) != packets+packets/10 || len(greedy.messages) > packets+packets/10 || s.HostRepairs().OverBudget == 0 {
		t.Errorf("one was sent %d packets, and the other %d; %+v", len(greedy.messages), len(modest.messages), s.HostRepairs())
	}
}

func TestAHostThatSaysItHasMovedWithoutEndIsSentLittleMore(t *testing.T) {
	const packets, every = 6000, 10 * time.Millisecond
	now, host, served := time.Unix(1e9, 0), &inbox{}, 0
	s := loneServer(now)
	for i := range packets {
		if now = now.Add(every); i%5 == 0 {
			m := hello{seq: uint32(i), serve: true, move: uint8(i), previous: 1, missed: router.MaxRecall, groups: []netip.Addr{group.Addr()}}
			s.FromHost(now, 1<<31, host, m.append(nil))
		}
		s.FromLAN(now, group, group, 1, 0, nil)
	}
	for _, message := range host.messages {
		served += int(wire.Bit(message[0] == router.DataType))
	}
	if served <= packets || served > packets*13/10 {
		t.Errorf("it was sent %d copies of %d packets", served, packets)
	}
}
