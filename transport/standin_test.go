package transport

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"
)

// anySourceOnly is a system like Windows.
type anySourceOnly struct {
	groupOptions
	joins int
}

func (o *anySourceOnly) JoinGroup(*net.Interface, net.Addr) error {
	o.joins++
	return nil
}

func (*anySourceOnly) JoinSourceSpecificGroup(_ *net.Interface, _, _ net.Addr) error {
	return errors.ErrUnsupported
}

func TestTheGroupIsJoinedWhereItsSourcesCannotBe(t *testing.T) {
	var system anySourceOnly
	source := netip.MustParseAddr("192.0.2.1")
	c := Conn{sources: []netip.Addr{source, source.Next()}}
	if err := join(&system, netip.MustParseAddr("232.1.2.3"), &net.Interface{}, c.sources); err != nil || system.joins != 1 {
		t.Errorf("%d joins: %v", system.joins, err)
	}
	if now := time.Now(); !c.hears(now, netip.AddrPortFrom(source, 9)) || c.hears(now, netip.AddrPortFrom(source.Prev(), relayPort)) {
		t.Error("the sources are not filtered")
	}
}

func TestARelayStandsInOnlyForSilentSources(t *testing.T) {
	c := Conn{sources: []netip.Addr{netip.MustParseAddr("192.0.2.1")}, standIns: &standIns{}}
	c.standIns.relays.Store(netip.MustParseAddr("10.0.0.1"), struct{}{})
	for _, step := range []struct {
		second int64
		from   string
		want   bool
	}{{0, "10.0.0.1:7479", true}, {0, "10.0.0.1:5004", false}, {0, "192.0.2.9:7479", false}, {1, "192.0.2.1:7479", true}, {2, "10.0.0.1:7479", false}, {12, "10.0.0.1:7479", true}} {
		if c.hears(time.Unix(step.second, 0), netip.MustParseAddrPort(step.from)) != step.want {
			t.Errorf("%+v", step)
		}
	}
}
