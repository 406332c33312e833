package cli

import (
	"net"
	"strings"
	"testing"
)

func TestPickInterface(t *testing.T) {
	all := []net.Interface{{Name: "lo", Flags: net.FlagUp}, {Name: "eth0"}}
	if got, err := pickInterface("lo", all); err != nil || got.Name != "lo" {
		t.Errorf("got %v, %v", got, err)
	}
	for name, want := range map[string]string{"eth0": "is down", "wlan0": "has lo, eth0"} {
		if _, err := pickInterface(name, all); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got error %v, want %q", name, err, want)
		}
	}
}
