package lan

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/encoding/ip"
)

var (
	epoch = time.Unix(1e9, 0)
	group = netip.MustParseAddr("239.1.2.3")
)

const group6 = "ff150000000000000000000000000001"

func packet(protocol uint8, text string) *ip.Packet {
	payload, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return packetFrom(map[uint8]string{ip.IGMP: "192.0.2.9", ip.ICMPv6: "fe80::9"}[protocol], protocol, payload)
}

// packetFrom fills in the checksum.
func packetFrom(source string, protocol uint8, payload []byte) *ip.Packet {
	p := &ip.Packet{Source: netip.MustParseAddr(source), Destination: netip.MustParseAddr("ff02::16"), Protocol: protocol, Payload: slices.Clone(payload)}
	if len(payload) >= 4 {
		clear(p.Payload[2:4])
		binary.BigEndian.PutUint16(p.Payload[2:], checksum(p))
	}
	return p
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
	if got := hex.EncodeToString(query(3, netip.IPv4Unspecified(), time.Second)); got != "110aecd700000000021e0000" {
		t.Errorf("the general query is %s", got)
	}
	if m, _ := parseMessage(packet(ip.IGMP, "12000000 ef010203")); !m.firstVersion || len(m.joined) != 1 {
		t.Errorf("IGMPv1: %+v", m)
	}
}

func TestQueriesOfEveryVersion(t *testing.T) {
	for want, p := range map[string]*ip.Packet{
		"0.0.0.0 10s 0s 0 false":     packet(ip.IGMP, "11000000 ef010203"),
		"239.1.2.3 25s 0s 0 false":   packet(ip.IGMP, "11fa0000 ef010203"),
		"0.0.0.0 24.8s 4m8s 3 false": packet(ip.IGMP, "118f0000 00000000 038f0000"),
		"239.1.2.3 1s 2m5s 2 true":   packet(ip.IGMP, "110a0000 ef010203 0a7d0000"),
		"ff15::1 1m0s 0s 0 false":    packet(ip.ICMPv6, "82000000 ea600000"+group6),
		"ff15::1 32.776s 30s 2 true": packet(ip.ICMPv6, "82000000 80010000"+group6+"021e0001"+group6),
	} {
		if q, ok := parseMessage(p); !ok || !q.isQuery || fmt.Sprint(q.group, q.within, q.interval, q.robustness, q.advisory) != want {
			t.Errorf("got %+v, %v; want %s", q, ok, want)
		}
	}
}

func TestMessagesThatAreIgnored(t *testing.T) {
	report, query := reports["[ff15::1] []"].Payload, query(3, netip.IPv6Unspecified(), time.Second)
	damaged, misdirected := packet(ip.IGMP, "17000000 ef010203"), packetFrom("fe80::9", ip.ICMPv6, report)
	damaged.Payload[7]++
	misdirected.Destination = misdirected.Destination.Next()
	for name, p := range map[string]*ip.Packet{
		"a wrong checksum":            damaged,
		"a wrong pseudo-header":       misdirected,
		"IGMP of no version's length": packet(ip.IGMP, "11640000 00000000 027d"),
		"MLD of no version's length":  packetFrom("fe80::9", ip.ICMPv6, query[:26]),
		"a query from off the link":   packetFrom("2001:db8::9", ip.ICMPv6, query),
		"a query from no address":     packetFrom("::", ip.ICMPv6, query),
		"a report from off the link":  packetFrom("2001:db8::9", ip.ICMPv6, report),
	} {
		if m, ok := parseMessage(p); ok {
			t.Errorf("%s: %+v", name, m)
		}
	}
	if _, ok := parseMessage(packetFrom("::", ip.ICMPv6, report)); !ok {
		t.Error("a host that has no address yet is not heard")
	}
}

func FuzzParseMessage(f *testing.F) {
	for _, p := range reports {
		f.Add(p.Protocol == ip.IGMP, p.Payload)
	}
	f.Fuzz(func(t *testing.T, igmp bool, payload []byte) {
		m, _ := parseMessage(packet(map[bool]uint8{true: ip.IGMP, false: ip.ICMPv6}[igmp], hex.EncodeToString(payload)))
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
	robust := message{isQuery: true, group: general.group, robustness: 3, interval: 20 * s, within: 16 * s}
	brisk, oldJoin := message{isQuery: true, group: general.group, interval: queryInterval}, message{joined: []netip.Addr{group}, firstVersion: true}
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
		"it asks three times":                {20 * s, events{2 * s: join, 3 * s: from("192.0.2.1", message{isQuery: true, group: group, within: s, robustness: 3})}, "6.3s false"},
		"its timers are taken":               {90 * s, events{2 * s: join, 3 * s: from("192.0.2.1", robust), 4 * s: join}, "1m11s ask 0.0.0.0, 1m20s false"},
		"a third router starts":              {270 * s, events{2 * s: join, 3 * s: from("192.0.2.1", general), 4 * s: from("192.0.2.2", brisk), 5 * s: join}, "4m18s ask 0.0.0.0, 4m25s false"},
		"a member of IGMPv1 stays":           {20 * s, events{2 * s: from("192.0.2.8", oldJoin), 3 * s: join, 5 * s: leave}, ""},
	} {
		if got := story(tc.length, tc.events); got != strings.TrimSuffix(start+tc.want, ", ") {
			t.Errorf("%s: %s", name, got)
		}
	}
}
