package sender

import (
	"cmp"
	"errors"
	"net"
	"net/netip"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// link is the pair of sockets that carries one stream.
type link struct {
	rtp, rtcp  transport.Socket
	to         netip.AddrPort // of RTP
	protection protection
	working    bool // something has been sent
	unsent     int64
}

// dialAll opens a link for each format, and returns the plan without its title.
func dialAll(cfg Config, formats []media.Format) (plan Plan, links []*link, _ error) {
	audio, video, err := sdpfile.Pair(cfg.To)
	if err != nil {
		return plan, nil, err
	}
	for _, f := range formats {
		stream := audio
		if f.Kind == media.Video {
			stream = video
		}
		stream.Kind, stream.Formats, stream.TTL = f.Kind, []media.Format{payload.Assign(f)}, cfg.TTL
		l, err := dial(cmp.Or[transport.Network](cfg.Network, transport.Native{}), stream, transport.Config{Interface: cfg.Interface, TTL: cfg.TTL, DSCP: cfg.DSCP})
		if err != nil {
			closeAll(links)
			return plan, nil, err
		}
		l.protection = cfg.protection(f.Kind, stream.Addr)
		links, plan.Session.Streams, plan.Interface = append(links, l), append(plan.Session.Streams, stream), l.rtp.Interface()
	}
	plan.Session.Origin = localAddr(cfg.To, plan.Interface)
	return plan, links, nil
}

func closeAll(links []*link) {
	for _, l := range links {
		_, _ = l.rtp.Close(), l.rtcp.Close()
	}
}

func dial(network transport.Network, s sdpfile.Stream, cfg transport.Config) (*link, error) {
	rtp, err := network.Dial(s.Addr, cfg)
	if err != nil {
		return nil, err
	}
	// The receivers of a group report to the group. A lone one reports back to us.
	open := network.Dial
	if s.RTCP.Addr().IsMulticast() {
		open = network.Listen
	}
	rtcp, err := open(s.RTCP, cfg)
	if err != nil {
		return nil, errors.Join(err, rtp.Close())
	}
	return &link{rtp: rtp, rtcp: rtcp, to: s.Addr}, nil
}

// send fails only if the link has never worked. Later trouble, such as a full
// queue or a cable out for a moment, is counted and outlasted.
func (l *link) send(d datagram) error {
	switch err := l.write(d); {
	case err == nil:
		l.working = true
	case l.working:
		l.unsent++
	default:
		return err
	}
	return nil
}

func (l *link) write(d datagram) error {
	if d.control {
		return l.rtcp.Write(d.data)
	}
	return l.rtp.WriteTo(d.data, netip.AddrPortFrom(l.to.Addr(), l.to.Port()+uint16(d.offset)))
}

// localAddr returns our address on the way to dst, for the SDP's origin line.
// That only labels the session, so the loopback will do when there is no other.
func localAddr(dst netip.AddrPort, iface *net.Interface) netip.Addr {
	if iface != nil {
		addrs, _ := iface.Addrs()
		for _, addr := range addrs {
			if p, err := netip.ParsePrefix(addr.String()); err == nil && p.Addr().Is4() == dst.Addr().Is4() {
				return p.Addr()
			}
		}
	} else if probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(dst)); err == nil {
		defer func() { _ = probe.Close() }()
		return probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}
