package relay

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/linkstate"
)

// configFile is NET.toml, which docs/relay.md describes.
type configFile struct {
	KeyFile       string   `toml:"key_file"`
	MemberKeyFile string   `toml:"member_key_file"`
	Routing       string   `toml:"routing"`
	Groups        []string `toml:"groups"`
	Except        []string `toml:"except"`
	MaxGroups     *int     `toml:"max_groups"`
	MaxMembers    *int     `toml:"max_members"`
	Placement     string   `toml:"placement"`
	SessionEnd    string   `toml:"session_end"`

	Relocation relocationFile `toml:"relocation"`
	Ranges     []rangeFile    `toml:"range"`
	Regions    []regionFile   `toml:"region"`
	Relays     []relayFile    `toml:"relay"`
}

type relayFile struct {
	Name       string   `toml:"name"`
	Address    string   `toml:"address"`
	Listen     string   `toml:"listen"`
	Links      []string `toml:"links"`
	Roles      []string `toml:"roles"`
	LANGroups  []string `toml:"lan_groups"`
	LANTTL     int      `toml:"lan_ttl"`
	LANReorder string   `toml:"lan_reorder"`
	Region     string   `toml:"region"`
	Segment    string   `toml:"segment"`

	LANIGMPVersion int  `toml:"lan_igmp_version"`
	LANOwnSource   bool `toml:"lan_own_source"`

	TTLThresholds map[string]int `toml:"ttl_thresholds"`
}

const maxRelays = 16384

// ReadConfig reads a network's TOML file, and the keys that it names. An error names the line.
func ReadConfig(path string) (*Config, error) { return readConfig(path, true) }

// ReadLayout is [ReadConfig] without the keys, which need not exist yet.
func ReadLayout(path string) (*Config, error) { return readConfig(path, false) }

func readConfig(path string, withKeys bool) (*Config, error) {
	lines, err := usertext.Read(path, 4<<20)
	if err != nil {
		return nil, err
	}
	var file configFile
	err = toml.NewDecoder(strings.NewReader(strings.Join(lines, "\n"))).DisallowUnknownFields().Decode(&file)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key, hint := unknown.Errors[0].Key(), ""
		if slices.ContainsFunc(reflect.VisibleFields(reflect.TypeFor[configFile]()), func(f reflect.StructField) bool { return f.Tag.Get("toml") == key[len(key)-1] }) {
			hint = "; those of the network go above the first table"
		}
		return nil, fmt.Errorf("%s:%d: unknown setting %q%s", path, line, strings.Join(key, "."), hint)
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := bad.Position()
		if r := characterAt(lines, line, column); r > unicode.MaxASCII { // the parser names only its first byte
			return nil, fmt.Errorf("%s:%d: %s cannot stand here; type the line again with plain spaces and quotes", path, line, nameOf(r))
		}
		return nil, fmt.Errorf("%s:%d: %s", path, line, explain(bad))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	c := checker{path: path, lines: lines}
	cfg := c.network(file)
	if withKeys && c.err == nil {
		c.keys(cfg, file)
	}
	return cfg, c.err
}

// characterAt returns the character at a line and a byte of it, both counted from 1, or 0.
func characterAt(lines []string, line, column int) rune {
	if line < 1 || line > len(lines) || column < 1 || column > len(lines[line-1]) {
		return 0
	}
	r, _ := utf8.DecodeRuneInString(lines[line-1][column-1:])
	return r
}

func nameOf(r rune) string {
	switch {
	case r == '\u00a0' || r == '\u202f':
		return fmt.Sprintf("a no-break space (%U)", r)
	case unicode.IsSpace(r) || !unicode.IsGraphic(r):
		return fmt.Sprintf("an invisible character (%U)", r)
	}
	return fmt.Sprintf("%q (%U)", r, r)
}

var wrongType = regexp.MustCompile(`struct field \S+ of type (\S+)`)

// explain puts the user's terms in place of Go's.
func explain(err *toml.DecodeError) string {
	if m := wrongType.FindStringSubmatch(err.Error()); m != nil {
		return "the value must be " + cmp.Or(map[string]string{"string": "text in quotes", "[]string": `a list, such as ["a", "b"]`, "int": "a whole number", "map[string]int": "a table, such as { b = 16 }"}[m[1]], "of another type")
	}
	return strings.TrimPrefix(err.Error(), "toml: ")
}

// checker turns a file into a configuration, and keeps the first mistake.
type checker struct {
	path  string
	lines []string
	table table // being checked
	err   error
}

// table is one of those with a name, counted from 0. The zero value is the top of the file.
type table struct {
	name  string
	index int
}

var tableHeader = regexp.MustCompile(`(?i)^\s*\[\[?\s*"?(relay|region|range|relocation)"?\s*\]`)

// failf notes a mistake in a setting, at the line that has the value, or else the setting, or else its table.
func (c *checker) failf(key, value, format string, args ...any) {
	if c.err != nil {
		return
	}
	setting := regexp.MustCompile(`(?i)^\s*"?` + key + `"?\s*=`)
	found, at, counts, within := 1, table{}, map[string]int{}, false
	for i, line := range c.lines {
		if m := tableHeader.FindStringSubmatch(line); m != nil {
			at = table{strings.ToLower(m[1]), counts[strings.ToLower(m[1])]}
			if counts[at.name]++; at == c.table {
				found = i + 1
			}
		}
		if at != c.table {
			continue
		}
		if setting.MatchString(line) {
			found, within = i+1, true
		}
		if within && (strings.Contains(line, `"`+value+`"`) || strings.Contains(line, "'"+value+"'")) {
			found = i + 1
			break
		}
	}
	c.err = fmt.Errorf("%s:%d: %s: %w", c.path, found, key, fmt.Errorf(format, args...))
}

func (c *checker) network(f configFile) *Config {
	cfg := &Config{
		Groups: c.ranges("groups", f.Groups), Except: c.ranges("except", f.Except),
		MaxGroups: c.limit("max_groups", f.MaxGroups, 1<<20), MaxMembers: c.limit("max_members", f.MaxMembers, 4096),
	}
	if f.Groups != nil && len(f.Groups) == 0 {
		c.failf("groups", "", "nothing would be relayed; leave it out for the default")
	}
	if len(f.Relays) == 0 || len(f.Relays) > maxRelays {
		c.failf("relay", "", "there must be from 1 to %d tables [[relay]]", maxRelays)
		return nil
	}
	ids, addresses := map[linkstate.ID]string{}, map[string]string{}
	c.routing(cfg, f)
	c.regions(cfg, f.Regions, ids)
	for i, r := range f.Relays {
		c.table = table{"relay", i}
		c.name(r.Name, linkstate.IDOf(r.Name), ids)
		if other, taken := addresses[r.Address]; taken {
			c.failf("address", "", "%s is also that of %q", r.Address, other)
		}
		addresses[r.Address] = r.Name
		cfg.Relays = append(cfg.Relays, c.node(cfg, r))
	}
	all := cfg.neighbours()
	for i, neighbours := range all {
		if c.table = (table{"relay", i}); len(neighbours) > linkstate.MaxLinks {
			c.failf("links", "", "a relay can have at most %d", linkstate.MaxLinks)
		}
		for _, name := range cfg.Relays[i].Links {
			if ids[linkstate.IDOf(name)] != name || name == cfg.Relays[i].Name {
				c.failf("links", name, "no other relay is named %q", name)
			}
		}
		for _, name := range slices.Sorted(maps.Keys(cfg.Relays[i].TTLThresholds)) {
			if !slices.ContainsFunc(neighbours, func(j int) bool { return cfg.Relays[j].Name == name }) {
				c.failf("ttl_thresholds", "", "there is no link to %q", name)
			}
		}
	}
	if c.err == nil {
		c.layout(cfg, all)
	}
	return cfg
}

func (c *checker) keys(cfg *Config, f configFile) {
	if c.table = (table{}); f.KeyFile == "" {
		c.failf("key_file", "", `it is missing; run avsync-relay keygen relay.key, and add key_file = "relay.key" at the top`)
	}
	if cfg.Key, cfg.MemberKey = c.key("key_file", f.KeyFile), c.key("member_key_file", f.MemberKeyFile); cfg.Key == cfg.MemberKey {
		c.failf("member_key_file", "", "it holds the relays' key, which would let any host pose as a relay; make another")
	}
}

// name checks that of a relay or a region, and notes its ID.
func (c *checker) name(name string, id linkstate.ID, ids map[linkstate.ID]string) {
	if name == "" || len(name) > 64 || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		c.failf("name", "", "a %s needs one of 1 to 64 printable characters", c.table.name)
	}
	if other, taken := ids[id]; taken {
		c.failf("name", "", "%q cannot be told from the earlier %q; rename one", name, other)
	}
	ids[id] = name
}

func (c *checker) key(setting, name string) Key {
	if name == "" {
		return Key{}
	}
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(c.path), name)
	}
	key, err := ReadKey(name)
	if err != nil {
		c.failf(setting, "", "%w", err)
	}
	return key
}

func (c *checker) limit(key string, value *int, most int) int {
	if value == nil {
		return 0
	}
	if *value < 1 || *value > most {
		c.failf(key, "", "%d is not from 1 to %d", *value, most)
	}
	return *value
}

func (c *checker) ranges(key string, texts []string) (all []netip.Prefix) {
	for _, text := range texts {
		p, err := netip.ParsePrefix(strings.TrimSpace(text))
		if addr, addrErr := netip.ParseAddr(strings.TrimSpace(text)); addrErr == nil {
			p, err = addr.Prefix(addr.BitLen())
		}
		switch {
		case err != nil || !p.Masked().Addr().IsMulticast():
			c.failf(key, text, "%q is not a range of multicast groups, such as 239.1.0.0/16", text)
		case key == "groups" && !routable(p.Addr()) && p.Bits() >= map[bool]int{true: 24, false: 16}[p.Addr().Is4()]:
			c.failf(key, text, "%s is link-local, and is never relayed", text)
		}
		all = append(all, p)
	}
	return all
}

func (c *checker) node(cfg *Config, r relayFile) Node {
	n := Node{Name: r.Name, Address: r.Address, Listen: r.Listen, Links: r.Links, LANTTL: r.LANTTL, Region: r.Region, Segment: r.Segment}
	if len(r.TTLThresholds) > 0 {
		n.TTLThresholds = map[string]uint8{}
	}
	for name, threshold := range r.TTLThresholds {
		n.TTLThresholds[name] = uint8(c.limit("ttl_thresholds", &threshold, 255))
	}
	if addr, _ := netip.ParseAddrPort(r.Address); addr.Addr().IsUnspecified() || addr.Addr().IsMulticast() || strings.HasPrefix(r.Address, ":") {
		c.failf("address", "", "others cannot reach %s; give the host's own address, and any other to bind as listen", r.Address)
	}
	if err := transport.CheckAddr(r.Address); err != nil {
		c.failf("address", "", "%q is not a HOST:PORT, such as 192.0.2.1:7401", r.Address)
	}
	if err := transport.CheckAddr(r.Listen); err != nil && r.Listen != "" {
		c.failf("listen", "", "%q is not a HOST:PORT, such as [::]:7401", r.Listen)
	}
	for _, role := range r.Roles {
		switch strings.ToLower(role) {
		case "core":
			n.Core = true
		case "manager":
			n.Manager = true
		default:
			c.failf("roles", role, "unknown role %q; use core or manager", role)
		}
	}
	if r.LANTTL < 0 || r.LANTTL > 255 {
		c.failf("lan_ttl", "", "%d is not from 1 to 255", r.LANTTL)
	}
	if n.LANIGMPVersion, n.LANOwnSource = r.LANIGMPVersion, r.LANOwnSource; r.LANIGMPVersion < 0 || r.LANIGMPVersion > 3 {
		c.failf("lan_igmp_version", "", "%d is not 1, 2 or 3", r.LANIGMPVersion)
	}
	if r.LANReorder != "" {
		var err error
		if n.LANReorder, err = time.ParseDuration(strings.TrimSpace(r.LANReorder)); err != nil || n.LANReorder < 0 || n.LANReorder > router.MaxRecall {
			c.failf("lan_reorder", "", `%q is not a time of up to %v, such as "200ms"`, r.LANReorder, router.MaxRecall)
		}
	}
	for _, text := range r.LANGroups {
		n.LANGroups = append(n.LANGroups, c.ports(cfg, text)...)
	}
	return n
}

// ports reads GROUP:FIRST-LAST, or GROUP:PORT for the four ports that a sender uses.
func (c *checker) ports(cfg *Config, text string) (all []netip.AddrPort) {
	start, end, ranged := strings.Cut(text, "-")
	first, err := netip.ParseAddrPort(start)
	last := int(first.Port()) + 3
	if ranged && err == nil {
		last, err = strconv.Atoi(end)
	}
	switch {
	case err != nil || first.Port() == 0 || last < int(first.Port()) || last > min(int(first.Port())+63, 65535):
		c.failf("lan_groups", text, "%q is not a group with up to 64 ports, such as 239.1.2.3:5004 or 239.1.2.3:5004-5011", text)
		return nil
	case !cfg.Relayed(first.Addr()):
		c.failf("lan_groups", text, "%v is not among the groups that are relayed", first.Addr())
	}
	for port := int(first.Port()); port <= last; port++ {
		all = append(all, netip.AddrPortFrom(first.Addr(), uint16(port)))
	}
	return all
}
