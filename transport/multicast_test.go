package transport

import (
	"net/netip"
	"strconv"
	"testing"

	"golang.org/x/net/ipv4"

	"github.com/avsync/avsync/internal/testenv"
)

func TestTTLIsLiteral(t *testing.T) {
	for _, open := range []opener{Listen, Dial} {
		for _, want := range []int{0, 16} {
			c := onLoopback(t, open, freeGroup(t, "239.255.77.3"), Config{TTL: want})
			if got, err := ipv4.NewPacketConn(c.out).MulticastTTL(); err != nil || got != want {
				t.Errorf("got TTL %d, %v; want %d", got, err, want)
			}
		}
	}
}

func TestInterfaceFromZoneOrRoute(t *testing.T) {
	lo := testenv.Loopback(t)
	for _, zone := range []string{lo.Name, strconv.Itoa(lo.Index)} {
		if got, err := groupInterface(netip.MustParseAddr("ff02::77").WithZone(zone), nil); err != nil || got.Index != lo.Index {
			t.Errorf("zone %s: got %v, %v", zone, got, err)
		}
	}
	if got, err := route(netip.MustParseAddr("127.0.0.1")); err != nil || got.Index != lo.Index {
		t.Errorf("route to 127.0.0.1: got %v, %v", got, err)
	}
}
