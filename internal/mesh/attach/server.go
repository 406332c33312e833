package attach

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/timing/timerheap"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// DefaultMaxHosts is the default of [Config.MaxHosts].
const DefaultMaxHosts = 1024

// Config is what can be changed while a server runs.
type Config struct {
	router.Config
	// Relayed, if not nil, reports whether a group may be relayed.
	Relayed func(netip.Addr) bool
	// MaxHosts bounds those that it serves.
	MaxHosts int
	// LANReorder, if not 0, is how long a packet for the LAN may wait for those before it.
	LANReorder time.Duration
	// Secret signs hosts' tickets. It is the same on all relays.
	Secret []byte
}

// Site takes what a server sends, other than to hosts. Its methods must not call the server, or keep the bytes.
type Site interface {
	// Send and LinkChanged are as in [router.Output].
	Send(to linkstate.ID, datagram []byte)
	LinkChanged(to linkstate.ID, up bool)
	// SendToLAN is given the packets of the groups that the LAN has members of, but for those from there.
	SendToLAN(p *router.Packet)
	// HostChanged says that a host is now served, or no longer.
	HostChanged(host Peer, served bool)
	// Forget says that nothing is left of a host.
	Forget(host router.Origin)
}

// Server is a router with its local members: attached hosts, and a LAN. Call [Server.Advance]
// at each [Server.Deadline]. It is not safe for concurrent use.
type Server struct {
	// Router takes the neighbours' datagrams.
	Router *router.Router

	self linkstate.ID
	cfg  Config
	site Site
	now  time.Time

	hosts   map[router.Origin]*client
	members map[routing.Group]*members
	// lan has the groups that the LAN wants. One that there has been no room for is zero.
	lan      map[netip.Addr]routing.Group
	retry    bool // there is such a one
	fromLAN  bool // the packet in hand is
	stopping bool
	departed repair.Stats // of the links to hosts that have gone
	order    lanOrder
	tickAt   time.Time
	stats    Stats

	hello  hello
	packet router.Packet
	buf    []byte
}

type members struct {
	hosts []*client
	lan   bool
}

// Stats describes a server.
type Stats struct {
	// Hosts are served, and Groups have local members.
	Hosts, Groups int
	// Arrivals counts the hosts that have moved here from another relay.
	Arrivals uint64
	// NotRelayed and OutOfScope count packets, and OverRate changes of groups, which are asked for again.
	NotRelayed, OutOfScope, OverRate, Malformed uint64
	// OverGroups counts packets from a host that sends to too many groups.
	OverGroups uint64
	// LANLate counts packets that came too late to be put in order for the LAN.
	LANLate uint64
}

// NewServer returns a server with no links up. The seed should differ from run to run.
func NewServer(now time.Time, self linkstate.ID, cfg Config, site Site, seed uint64) *Server {
	s := &Server{
		self: self, cfg: cfg, site: site, now: now,
		hosts: map[router.Origin]*client{}, members: map[routing.Group]*members{}, lan: map[netip.Addr]routing.Group{},
		order: lanOrder{send: site.SendToLAN, flows: map[lanKey]*lanFlow{}},
	}
	s.Router = router.New(now, self, cfg.Config, (*output)(s), seed)
	return s
}

// Configure changes the configuration. Hosts' groups follow at their next hellos.
func (s *Server) Configure(now time.Time, cfg Config) {
	s.now, s.cfg = now, cfg
	s.Router.Configure(now, cfg.Config)
	s.reviewLAN()
}

// Stats returns the server's state in figures.
func (s *Server) Stats() Stats {
	s.stats.Groups, s.stats.LANLate = len(s.members), s.order.late
	return s.stats
}

// HostRepairs returns the sum of the figures of all the links that it has had to hosts.
func (s *Server) HostRepairs() repair.Stats {
	sum := s.departed
	for _, h := range s.hosts {
		sum = sum.Plus(h.link.Stats())
	}
	return sum
}

// Receive takes a datagram from a neighbour, and may change its bytes.
func (s *Server) Receive(now time.Time, from linkstate.ID, datagram []byte) {
	s.now = now
	s.Router.Receive(now, from, datagram)
}

// Deadline returns when [Server.Advance] next has work. Any call can bring it forward.
func (s *Server) Deadline() time.Time {
	return timerheap.Earliest(s.Router.Deadline(), timerheap.Earliest(s.tickAt, s.order.timers.Next()))
}

// Advance does what is due by now.
func (s *Server) Advance(now time.Time) {
	if s.now = now; !s.tickAt.IsZero() && !now.Before(s.tickAt) {
		s.tickAt = time.Time{}
		s.expireHosts()
		if s.retry {
			s.reviewLAN()
		}
	}
	s.order.advance(now)
	s.Router.Advance(now)
}

func (s *Server) tickSoon() { s.tickAt = cmp.Or(s.tickAt, s.now.Add(500*time.Millisecond)) }

func (s *Server) relayed(group netip.Addr) bool { return s.cfg.Relayed == nil || s.cfg.Relayed(group) }

// join returns a group's local members, or nil if there is no room for it.
func (s *Server) join(group routing.Group, from router.Arrival) *members {
	if s.Router.Join(s.now, group, from) && s.members[group] == nil {
		s.members[group] = &members{}
	}
	return s.members[group]
}

// release leaves a group if it has no local members.
func (s *Server) release(group routing.Group) {
	if m := s.members[group]; !m.lan && len(m.hosts) == 0 {
		delete(s.members, group)
		s.Router.Leave(s.now, group)
	}
}

// SetLAN says whether the LAN has members of a group.
func (s *Server) SetLAN(now time.Time, addr netip.Addr, present bool) {
	s.now = now
	old, group := s.lan[addr], s.cfg.GroupAt(s.self, addr)
	if present && old == group {
		return
	}
	if delete(s.lan, addr); old.Addr.IsValid() {
		s.members[old].lan = false
		s.release(old)
	}
	if !present {
		return
	}
	if m := s.join(group, router.Arrival{}); m != nil {
		m.lan, s.lan[addr] = true, group
	} else {
		s.lan[addr], s.retry = routing.Group{}, true
		s.tickSoon()
	}
}

func (s *Server) reviewLAN() {
	s.retry = false
	for _, addr := range slices.SortedFunc(maps.Keys(s.lan), netip.Addr.Compare) {
		if !s.retry || s.lan[addr].Addr.IsValid() { // one refusal is enough to know that there is no room
			s.SetLAN(s.now, addr, true)
		}
	}
}

// FromLAN takes a datagram that a sender on the LAN has sent to a group.
func (s *Server) FromLAN(now time.Time, to, source netip.AddrPort, ttl, dscp uint8, payload []byte) {
	if s.now, s.fromLAN = now, true; to.Port() != 0 {
		s.Router.Originate(now, router.Packet{Group: s.cfg.GroupAt(s.self, to.Addr()), Port: to.Port(), Source: source, TTL: ttl, DSCP: dscp, Payload: payload})
	}
	s.fromLAN = false
}

// output is the server as its router sees it.
type output Server

func (o *output) Send(to linkstate.ID, datagram []byte) { o.site.Send(to, datagram) }

func (o *output) LinkChanged(to linkstate.ID, up bool) { o.site.LinkChanged(to, up) }

func (o *output) Deliver(p *router.Packet, datagram []byte) {
	m := o.members[p.Real()]
	if m == nil {
		return
	}
	for _, h := range m.hosts {
		if h.id != p.Origin {
			h.link.Send(o.now, datagram, p.Repaired)
		}
	}
	if m.lan && !o.fromLAN {
		o.order.add(o.now, p, o.cfg.LANReorder)
	}
}

func (o *output) CatchUp(p *router.Packet, datagram []byte) {
	if m := o.members[p.Real()]; m != nil {
		for _, h := range m.hosts {
			if h.id != p.Origin && o.now.Before(h.catchingUpTo) {
				h.link.Send(o.now, datagram, p.Repaired)
			}
		}
	}
}
