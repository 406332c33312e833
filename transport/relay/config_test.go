package relay

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

const example = `key_file = "relay.key"
member_key_file = "member.key"

[[relay]]
name = "a"
address = "127.0.0.1:7401"
links = [
  "b",
  "c",
]

[[relay]]
name = "b"
address = "b.example:7401"
lan_groups = ["239.1.2.3:5004"]

[[relay]]
name = "c"
address = "[2001:db8::3]:7401"
`

func read(t *testing.T, text string) (*Config, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, content := range map[string][]byte{"net.toml": []byte(text), "relay.key": Key{1}.Text(), "member.key": Key{2}.Text()} {
		if err := os.WriteFile(name, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return ReadConfig("net.toml")
}

func TestRolesAreChosenUnlessGiven(t *testing.T) {
	for extra, want := range map[string]string{
		"":                           "a at 127.0.0.1:7401, linked to b, c; core; manager 1",
		`roles = ["core","manager"]`: "a at 127.0.0.1:7401, linked to b, c",
	} {
		cfg, err := read(t, "\ufeff"+strings.ReplaceAll(example+extra, "\n", "\r\n"))
		if err != nil || cfg.Describe()[0] != want || len(cfg.Relays[1].LANGroups) != 4 || cfg.MemberKey != (Key{2}) {
			t.Errorf("%q: %+v, %v", extra, cfg, err)
		}
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, tc := range []struct{ old, replacement, want string }{
		{`  "c",`, `  "d",`, `net.toml:9: links: no other relay is named "d"`},
		{`name = "c"`, `name = "a"`, `net.toml:18: name: "a" cannot be told`},
		{`name = "c"`, `title = "c"`, `net.toml:18: unknown setting "relay.title"`},
		{`name = "c"`, `routing = "dcm"`, `net.toml:18: unknown setting "relay.routing"; those of the network go above`},
		{`name = "c"`, `name = c`, `net.toml:18: `},
		{`name = "c"`, `name = 3`, `net.toml:18: the value must be text in quotes`},
		{`address = "b.example:7401"`, ``, `net.toml:12: address: "" is not a HOST:PORT`},
		{`127.0.0.1:7401`, `0.0.0.0:7401`, `net.toml:6: address: others cannot reach`},
		{`lan_groups = ["239.1.2.3:5004"]`, `lan_reorder = "200"`, `net.toml:15: lan_reorder: "200" is not a time of up to 2s`},
		{`239.1.2.3:5004`, `224.0.0.251:5353`, `net.toml:15: lan_groups: 224.0.0.251 is not among`},
		{`"member.key"`, `"relay.key"`, `net.toml:2: member_key_file: it holds the relays' key`},
		{`"relay.key"`, `"none.key"`, `net.toml:1: key_file: open none.key`},
		{"\n\n", "\nrouting = \"ospf\"\n", `net.toml:3: routing: unknown routing "ospf"`},
		{"\n\n", "\ngroups = [\"10.0.0.0/8\"]\n", `net.toml:3: groups: "10.0.0.0/8" is not a range`},
		{"\n\n", "\nmax_members = 0\n", `net.toml:3: max_members: 0 is not`},
	} {
		if _, err := read(t, strings.Replace(example, tc.old, tc.replacement, 1)); err == nil || !strings.HasPrefix(err.Error(), tc.want) {
			t.Errorf("got %v, want %s", err, tc.want)
		}
	}
}

func TestWhatIsRelayed(t *testing.T) {
	everything := Config{Groups: prefixes("224.0.0.0/4", "ff00::/8"), Except: prefixes("239.9.0.0/16")}
	for group, want := range map[string][2]bool{
		"239.1.2.3": {true, true}, "ff15::1": {true, true}, "233.1.1.1": {false, true}, "239.255.255.250": {false, true}, "239.9.1.1": {true, false},
		"232.1.1.1": {true, true}, "ff3e::8000:1": {true, true}, "ff3e:30:2001:db8::1": {false, true}, "ff32::8000:1": {},
		"224.0.0.251": {}, "ff02::fb": {}, "ff12::1": {}, "10.0.0.1": {}, "::ffff:239.1.2.3": {},
	} {
		addr := netip.MustParseAddr(group)
		if got := [2]bool{(&Config{}).Relayed(addr), everything.Relayed(addr)}; got != want {
			t.Errorf("%s: %v", group, got)
		}
	}
}

const divided = `key_file = "relay.key"
routing = "DCM"
placement = "degree"
session_end = "90s"

[relocation]
search = "scmp"
threshold_pct = 25

[[range]]
groups = ["239.7.0.0/16"]
routing = "dense"

[[region]]
name = "europe"

[[region]]
name = "paris"
parent = "europe"
groups = ["239.255.0.0/16"]
roaming = "hybrid"

[[relay]]
name = "a"
address = "192.0.2.1:1"
region = "paris"
segment = "office"

[[relay]]
name = "paris"
address = "192.0.2.2:1"
region = "paris"
segment = "office"
links = ["c"]
ttl_thresholds = { c = 32 }

[[relay]]
name = "c"
address = "192.0.2.3:1"
`

func TestRegionsAndRoutingAreRead(t *testing.T) {
	cfg, err := read(t, divided)
	if err != nil {
		t.Fatal(err)
	}
	server := cfg.serverConfig(1)
	for addr, want := range map[string]string{"239.255.1.1": "paris", "ff15::1": "paris", "ff18::1": "europe", "ff1e::1": "", "239.1.1.1": ""} {
		if got := server.GroupAt(linkstate.IDOf("a"), netip.MustParseAddr(addr)); got.Scope != regionID(want) {
			t.Errorf("%s is not in %q", addr, want)
		}
	}
	if server.RoutingOf(netip.MustParseAddr("239.7.1.1")) != routing.Dense || server.Routing != routing.DCM || server.Relocation.Threshold != 0.25 ||
		len(server.Segment) != 1 || server.Thresholds[linkstate.IDOf("c")] != 32 || server.Scopes[regionID("paris")].Roaming != routing.Tunnel {
		t.Errorf("%+v", server.Config)
	}
	// Only the relay at the edge of the area is a core.
	if got := fmt.Sprint(cfg.Plans()); got != "[{ [c] []} {paris [a paris] [paris]}]" {
		t.Error(got)
	}
}

func TestMistakesInRegionsAndRoutingNameTheirLine(t *testing.T) {
	for _, tc := range [][3]string{
		{`"90s"`, `"90"`, `net.toml:4: session_end: "90" is not a time`},
		{`"scmp"`, `"best"`, `net.toml:7: search: unknown search "best"; use minimal-member, hill-climbing, scmp or off`},
		{`routing = "dense"`, ``, `net.toml:10: range: it needs both`},
		{`routing = "dense"`, `routing = "sparse"`, `net.toml:12: routing: unknown routing`},
		{`parent = "europe"`, `parent = "asia"`, `net.toml:19: parent: no region is named "asia"`},
		{`parent = "europe"`, `parent = "paris"`, `net.toml:19: parent: "paris" is inside itself`},
		{`"hybrid"`, `"yes"`, `net.toml:21: roaming: unknown roaming`},
		{`region = "paris"`, `region = "rome"`, `net.toml:26: region: no [[region]] is named "rome"`},
		{`region = "paris"`, `region = "europe"`, `net.toml:33: segment: the relays of "office" are in different regions`},
		{`segment = "office"`, `links = ["c"]`, `net.toml:15: name: "paris" has no path to "a" within "europe"`},
		{`{ c = 32 }`, `{ d = 32 }`, `net.toml:35: ttl_thresholds: there is no link to "d"`},
		{`{ c = 32 }`, `{ c = 256 }`, `net.toml:35: ttl_thresholds: 256 is not from 1 to 255`},
	} {
		if _, err := read(t, strings.Replace(divided, tc[0], tc[1], 1)); err == nil || !strings.HasPrefix(err.Error(), tc[2]) {
			t.Errorf("got %v, want %s", err, tc[2])
		}
	}
}
