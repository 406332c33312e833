package lan

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/ip"
)

var (
	epoch = time.Unix(1e9, 0)
	group = netip.MustParseAddr("239.1.2.3")
)

const group6 = "ff150000000000000000000000000001"

func packet(protocol uint8, text string) *ip.Packet {
	payload, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return &ip.Packet{Source: netip.MustParseAddr(map[uint8]string{ip.IGMP: "192.0.2.9", ip.ICMPv6: "fe80::9"}[protocol]), Protocol: protocol, Payload: payload}
}

var reports = map[string]*ip.Packet{
	"[239.1.2.3] []":                    packet(ip.IGMP, "16000000 ef010203"),
	"[] [239.1.2.3]":                    packet(ip.IGMP, "17000000 ef010203"),
	"[239.1.2.3 232.0.0.1] [239.0.0.7]": packet(ip.IGMP, "22000000 00000003 04000000ef010203 05010001e8000001c0000201aaaaaaaa 03000000ef000007"),
	"[ff15::1] []":                      packet(ip.ICMPv6, "83000000 00000000"+group6),
	"[] [ff15::1]":                      packet(ip.ICMPv6, "8f000000 00000001 03000000"+group6),
}

func TestReportsOfEveryVersion(t *testing.T) {
	for want, p := range reports {
		if m, ok := parseMessage(p); !ok || fmt.Sprint(m.joined, m.left) != want {
			t.Errorf("got %+v, %v; want %s", m, ok, want)
		}
	}
	if got := hex.EncodeToString(query(netip.IPv4Unspecified(), time.Second)); got != "110aecd700000000021e0000" {
		t.Errorf("the general query is %s", got)
	}
	if q, _ := parseMessage(packet(ip.IGMP, "11640000 00000000 028f0000")); q.within != 10*time.Second || q.interval != 248*time.Second {
		t.Errorf("got %+v", q)
	}
}

func FuzzParseMessage(f *testing.F) {
	for _, p := range reports {
		f.Add(p.Protocol == ip.IGMP, p.Payload)
	}
	f.Fuzz(func(t *testing.T, igmp bool, payload []byte) {
		p := packet(map[bool]uint8{true: ip.IGMP, false: ip.ICMPv6}[igmp], "")
		p.Payload = payload
		m, _ := parseMessage(p)
		if groups := slices.Concat(m.joined, m.left); slices.ContainsFunc(groups, func(g netip.Addr) bool { return g.Is4() != igmp }) {
			t.Errorf("groups of the other version: %v", groups)
		}
	})
}

// story runs members for a while, and returns what it does, and when.
func story(length time.Duration, events map[time.Duration]func(m *members, now time.Time)) string {
	var (
		at    time.Duration
		lines []string
	)
	m := &members{
		all: netip.IPv4Unspecified(), self: netip.MustParseAddr("192.0.2.5"), groups: map[netip.Addr]*membership{}, doubted: map[netip.Addr]*membership{},
		wanted:  func(g netip.Addr, _ int) bool { return g == group },
		changed: func(_ netip.Addr, present bool) { lines = append(lines, fmt.Sprint(at, " ", present)) },
		send:    func(g netip.Addr, _ []byte) { lines = append(lines, fmt.Sprint(at, " ask ", g)) },
	}
	for ; at < length; at += helloInterval {
		if event := events[at]; event != nil {
			event(m, epoch.Add(at))
		}
		m.tick(epoch.Add(at))
	}
	return strings.Join(lines, ", ")
}

func from(host string, msg message) func(*members, time.Time) {
	return func(m *members, now time.Time) { m.receive(now, netip.MustParseAddr(host), msg) }
}

func TestMembership(t *testing.T) {
	type events = map[time.Duration]func(*members, time.Time)
	const s, start = time.Second, "0s ask 0.0.0.0, 1s ask 0.0.0.0, 2s true, "
	join, leave := from("192.0.2.9", message{joined: []netip.Addr{group, group.Next()}}), from("192.0.2.9", message{left: []netip.Addr{group}})
	general := message{isQuery: true, group: netip.IPv4Unspecified()}
	for name, tc := range map[string]struct {
		length time.Duration
		events events
		want   string
	}{
		"the last member leaves":             {20 * s, events{2 * s: join, 5 * s: leave}, "5s ask 239.1.2.3, 6s ask 239.1.2.3, 7.3s false"},
		"another answers":                    {20 * s, events{2 * s: join, 5 * s: leave, 5500 * time.Millisecond: join}, "5s ask 239.1.2.3"},
		"a member dies":                      {80 * s, events{2 * s: join, 3 * s: from("192.0.2.9", general)}, "31s ask 0.0.0.0, 1m1s ask 0.0.0.0, 1m12s false"},
		"a lower address queries, and stops": {270 * s, events{2 * s: join, 3 * s: from("192.0.2.1", general), 5 * s: leave}, "4m18s ask 0.0.0.0, 4m23s false"},
		"it asks about the group":            {20 * s, events{2 * s: join, 3 * s: from("192.0.2.1", message{isQuery: true, group: group, within: s})}, "5.3s false"},
	} {
		if got := story(tc.length, tc.events); got != start+tc.want {
			t.Errorf("%s: %s", name, got)
		}
	}
}
