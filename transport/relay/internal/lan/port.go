// Package lan is a relay's side of a LAN. It learns of members from IGMP and
// MLD, picks up what local senders send, and sends native multicast. Of several
// relays on one LAN, only one does so at a time.
package lan

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/avsync/avsync/internal/encoding/ip"
	"github.com/avsync/avsync/transport"
)

// RelayPort is the source port of all that relays send to a LAN. Nothing from it
// is picked up, so a packet cannot loop even while two relays both forward.
const RelayPort = 7479

// The relays of a LAN find each other on the groups for experiments of RFC 4727.
var helloGroups = [2]netip.Addr{netip.MustParseAddr("224.0.0.254"), netip.MustParseAddr("ff02::114")}

// Config is what can be changed while a port runs.
type Config struct {
	// Key authenticates the LAN's relays to each other. One that is replaced stays good for 15 minutes.
	Key []byte
	// Relayed reports whether a group may be relayed.
	Relayed func(netip.Addr) bool
	// Static groups always have members. Without the right to raw sockets they are
	// the only ones, and senders are picked up only on these ports.
	Static    []netip.AddrPort
	MaxGroups int
	// IGMPVersion is that of its queries, from 1 to 3. With 0 it follows the oldest querier that it hears.
	IGMPVersion int
	// OwnSource makes it send from the relay's address, and not from each sender's.
	OwnSource bool
}

// Handler is told what happens on a LAN, one call at a time. It may call only
// [Port.Send] and [Port.SetConnected].
type Handler interface {
	// Members says that the relay should now receive a group, or no longer.
	Members(group netip.Addr, present bool)
	// Packet is a datagram from a local sender. Its payload must not be kept.
	Packet(Datagram)
}

// Datagram is one to a group. Without raw sockets the TTL and DSCP of a local sender's are not known, and are 0.
type Datagram struct {
	Group, Source netip.AddrPort
	TTL, DSCP     uint8
	Payload       []byte
}

// errBatchLost is not the end of a capture.
var errBatchLost = errors.New("a local sender's segmentation-offload batch was dropped, as Linux before 6.2 cannot describe one; turn tx-udp-segmentation off with ethtool -K")

// Port is a relay's sockets on one interface.
type Port struct {
	iface     *net.Interface
	handler   Handler
	log       *slog.Logger
	conns     [2]*transport.Conn // for IPv4 and IPv6; either may be nil
	senders   [2]*sender         // likewise
	capture   *capture           // nil without the right to raw sockets
	connected atomic.Bool
	ownSource atomic.Bool
	unsent    atomic.Uint64
	readers   sync.WaitGroup

	mu        sync.Mutex
	cfg       Config
	election  election
	members   [2]members
	listeners map[netip.AddrPort]*transport.Conn // of static groups, if there is no capture
	joined    map[netip.Addr]bool                // as the handler has been told
	active    bool
	closed    bool
}

func family(a netip.Addr) int { return a.BitLen() / 128 }

// Open opens a port for the relay with an ID. What it sends has the given time to live.
func Open(iface *net.Interface, id uint32, ttl int, cfg Config, h Handler, log *slog.Logger) (*Port, error) {
	p := &Port{
		iface: iface, handler: h, log: log, election: newElection(id, rand.Uint32()),
		listeners: map[netip.AddrPort]*transport.Conn{}, joined: map[netip.Addr]bool{},
	}
	var errs [2]error
	for i, group := range helloGroups {
		p.conns[i], errs[i] = transport.Listen(netip.AddrPortFrom(group, RelayPort), transport.Config{Interface: iface, TTL: ttl, SourcePort: RelayPort})
		if errs[i] == nil {
			p.senders[i], errs[i] = openSender(p.conns[i], p.address(i), ttl)
		}
		p.members[i] = members{
			all: []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}[i], groups: map[netip.Addr]*membership{}, doubted: map[netip.Addr]*membership{},
			wanted:        func(group netip.Addr, tracked int) bool { return p.cfg.Relayed(group) && tracked < p.cfg.MaxGroups },
			compatibility: compatibility{warn: func(text string, querier netip.Addr) { log.Warn(text, "interface", iface.Name, "querier", querier) }},
			changed:       p.tell, send: func(group netip.Addr, query []byte) { p.capture.query(p.members[i].self, group, query) },
		}
	}
	if errs[0] != nil && errs[1] != nil {
		p.Close()
		return nil, errs[0]
	}
	var err error
	if p.capture, err = openCapture(iface); err != nil {
		if len(cfg.Static) == 0 {
			p.Close()
			return nil, fmt.Errorf("cannot learn the members on %s (%w); grant CAP_NET_RAW, or list lan_groups for this relay", iface.Name, err)
		}
		log.Warn("cannot learn members, so only lan_groups are relayed", "interface", iface.Name, "cause", err)
	}
	if !cfg.OwnSource && !slices.ContainsFunc(p.senders[:], func(s *sender) bool { return s != nil && s.keepsSources() }) {
		log.Warn("cannot keep senders' addresses without Linux and CAP_NET_RAW, so ffmpeg and devices that follow an SDP's a=source-filter will get nothing", "interface", iface.Name)
	}
	if err := p.Configure(cfg); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Configure changes the configuration. An error is of a static group that cannot be listened to; the rest has changed.
func (p *Port) Configure(cfg Config) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cfg, p.members[0].configured = cfg, cfg.IGMPVersion
	p.ownSource.Store(cfg.OwnSource)
	p.election.setKey(time.Now(), cfg.Key)
	maps.DeleteFunc(p.listeners, func(addr netip.AddrPort, conn *transport.Conn) bool {
		gone := !slices.Contains(cfg.Static, addr)
		if gone {
			_ = conn.Close()
		}
		return gone
	})
	for _, addr := range cfg.Static {
		if p.capture != nil || p.listeners[addr] != nil || p.closed {
			continue
		}
		conn, cause := transport.Listen(addr, transport.Config{Interface: p.iface})
		if err = errors.Join(err, cause); cause == nil {
			p.listeners[addr] = conn
			p.readers.Go(func() {
				p.read(conn, func(d transport.Datagram) { p.pickUp(Datagram{Group: addr, Source: d.From, Payload: d.Data}, 0) })
			})
		}
	}
	p.tellAll()
	return err
}

// Run runs the port until ctx ends, and closes it.
func (p *Port) Run(ctx context.Context) {
	defer p.Close()
	for _, conn := range p.conns {
		if conn != nil {
			p.readers.Go(func() {
				p.read(conn, func(d transport.Datagram) {
					p.election.receive(time.Now(), d.Data)
					p.noteRole()
				})
			})
		}
	}
	if p.capture != nil {
		p.readers.Go(p.readCapture)
	}
	ticker := time.NewTicker(helloInterval)
	defer ticker.Stop()
	for n := 0; ; n++ {
		p.tick(time.Now(), n%50 == 0)
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// Close closes the sockets of a port that is not running.
func (p *Port) Close() {
	p.mu.Lock()
	p.closed = true
	for _, conn := range slices.AppendSeq(p.conns[:len(p.conns):len(p.conns)], maps.Values(p.listeners)) {
		if conn != nil {
			_ = conn.Close()
		}
	}
	for _, s := range p.senders {
		if s != nil {
			s.close()
		}
	}
	if p.capture != nil {
		p.capture.close()
	}
	p.mu.Unlock()
	p.readers.Wait()
}

func (p *Port) tick(now time.Time, readdress bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.election.self.connected = p.connected.Load()
	hellos := p.election.tick(now)
	p.noteRole()
	for i, conn := range p.conns {
		if conn == nil {
			continue
		}
		for _, hello := range hellos {
			_ = conn.Write(hello) // the interface may be down, or lack this IP version
		}
		if readdress {
			p.members[i].self = p.address(i)
		}
		if p.capture != nil {
			p.members[i].tick(now)
		}
	}
}

// address returns the one that queries come from, which for IPv6 must be link-local.
func (p *Port) address(version int) netip.Addr {
	addrs, _ := p.iface.Addrs()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && family(prefix.Addr()) == version && (version == 0 || prefix.Addr().IsLinkLocalUnicast()) {
			return prefix.Addr()
		}
	}
	return netip.Addr{}
}

func (p *Port) read(conn *transport.Conn, take func(transport.Datagram)) {
	buf := make([]byte, transport.MaxDatagram)
	for d, err := conn.Read(buf); err == nil; d, err = conn.Read(buf) {
		p.mu.Lock()
		take(d)
		p.mu.Unlock()
	}
}

func (p *Port) readCapture() {
	var fragments ip.Reassembler
	var warning sync.Once
	for buf := make([]byte, 1<<16+128); ; {
		raw, segment, err := p.capture.read(buf)
		if errors.Is(err, errBatchLost) {
			warning.Do(func() { p.log.Warn(err.Error(), "interface", p.iface.Name) })
			continue
		}
		if err != nil {
			return
		}
		now := time.Now()
		packet, ok := ip.Parse(raw)
		if ok {
			packet, ok = fragments.Add(now, packet)
		}
		if !ok {
			continue
		}
		p.mu.Lock()
		if from, to, data, ok := packet.UDP(); ok {
			p.pickUp(Datagram{to, from, packet.TTL, packet.DSCP, data}, segment)
		} else if m, ok := parseMessage(&packet); ok {
			p.members[family(packet.Source)].receive(now, packet.Source, m)
		}
		p.mu.Unlock()
	}
}

// pickUp takes a datagram or, if segment is not 0, a batch of them with payloads of that size.
func (p *Port) pickUp(d Datagram, segment int) {
	switch {
	case !p.active || d.Source.Port() == RelayPort || !p.cfg.Relayed(d.Group.Addr()):
	case segment == 0:
		p.handler.Packet(d)
	default:
		for d.Payload = range slices.Chunk(d.Payload, segment) {
			p.handler.Packet(d)
		}
	}
}

func (p *Port) noteRole() {
	if p.active != p.election.self.active {
		p.active = !p.active
		p.log.Info("LAN role", "interface", p.iface.Name, "forwarding", p.active)
		p.tellAll()
	}
}

func (p *Port) tellAll() {
	for _, groups := range []iter.Seq[netip.Addr]{maps.Keys(p.joined), maps.Keys(p.members[0].groups), maps.Keys(p.members[1].groups)} {
		for group := range groups {
			p.tell(group, p.members[family(group)].groups[group] != nil)
		}
	}
	for _, addr := range p.cfg.Static {
		p.tell(addr.Addr(), true)
	}
}

// tell tells the handler if a group's state has changed, given whether hosts report it.
func (p *Port) tell(group netip.Addr, reported bool) {
	present := p.active && p.cfg.Relayed(group) && (reported || slices.ContainsFunc(p.cfg.Static, func(a netip.AddrPort) bool { return a.Addr() == group }))
	if present == p.joined[group] {
		return
	}
	if delete(p.joined, group); present {
		p.joined[group] = true
	}
	p.handler.Members(group, present)
}

// Send sends a datagram to a group on the LAN. On Linux it never waits; what the system will not take is counted.
// It comes from its source's address if that can be kept, but always from [RelayPort] and with the port's own TTL.
func (p *Port) Send(d Datagram) {
	source := d.Source.Addr().Unmap()
	usable := source.IsGlobalUnicast() || source.IsLinkLocalUnicast() || source.IsLoopback() && p.iface.Flags&net.FlagLoopback != 0
	if !usable || source.Is4() != d.Group.Addr().Is4() || p.ownSource.Load() {
		source = netip.Addr{}
	}
	if s := p.senders[family(d.Group.Addr())]; s == nil || s.send(source, d.Group, d.DSCP, d.Payload) != nil {
		p.unsent.Add(1)
	}
}

// SetConnected says whether the relay has a link to another. One that has none gives way to one that has.
func (p *Port) SetConnected(connected bool) { p.connected.Store(connected) }

// Status describes a port. Package relay has the same with its meaning.
type Status struct {
	Interface                     string
	Forwarding, Learning, Querier bool
	Groups                        int
	Unsent, BadHellos             uint64
}

// Status returns the port's state.
func (p *Port) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	learning := p.capture != nil
	return Status{p.iface.Name, p.active, learning, learning && p.members[0].querying(time.Now()), len(p.joined), p.unsent.Load(), p.election.unheeded}
}
