package relay

import (
	"net/netip"

	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/relay/internal/lan"
	"github.com/avsync/avsync/transport/relay/internal/tunnel"
)

// site is the relay as its server sees it.
type site Relay

func (s *site) Send(to linkstate.ID, datagram []byte) {
	if peer := s.endpoint.Peer(tunnel.ID(to)); peer != nil {
		peer.Send(datagram)
	}
}

func (s *site) LinkChanged(to linkstate.ID, up bool) {
	if up {
		s.linksUp++
		s.log.Info("link up", "neighbour", s.names[to])
	} else {
		s.linksUp--
		s.log.Warn("link down", "neighbour", s.names[to])
	}
	if s.lan != nil {
		s.lan.SetConnected(s.linksUp > 0)
	}
}

func (s *site) SendToLAN(p *router.Packet) {
	s.lan.Send(lan.Datagram{Group: netip.AddrPortFrom(p.Group.Addr, p.Port), Source: p.Source, DSCP: p.DSCP, Payload: p.Payload})
}

func (s *site) HostChanged(host attach.Peer, served bool) {
	s.log.Info(map[bool]string{true: "host attached", false: "host detached"}[served], "address", host.Addr())
}

func (s *site) Forget(host router.Origin) { s.endpoint.Remove(tunnel.ID(host)) }

// lanHandler is the relay as its LAN sees it.
type lanHandler Relay

func (l *lanHandler) Members(group netip.Addr, present bool) {
	r := (*Relay)(l)
	r.server.SetLAN(r.lock(), group, present)
	r.log.Debug("members changed", "group", group, "present", present)
	r.unlock()
}

func (l *lanHandler) Packet(d lan.Datagram) {
	r := (*Relay)(l)
	r.server.FromLAN(r.lock(), d.Group, d.Source, d.TTL, d.DSCP, d.Payload)
	r.unlock()
}
