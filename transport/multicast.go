package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// groupInterface settles the interface before any join, as a system that is
// left to choose does not say what it chose.
func groupInterface(group netip.Addr, chosen *net.Interface) (*net.Interface, error) {
	if chosen != nil {
		return chosen, nil
	}
	if zone := group.Zone(); zone != "" {
		if index, err := strconv.Atoi(zone); err == nil {
			return net.InterfaceByIndex(index)
		}
		return net.InterfaceByName(zone)
	}
	iface, err := route(group)
	if err != nil {
		return nil, fmt.Errorf("no route to the group (%w); name an interface", err)
	}
	return iface, nil
}

// groupOptions is the part of the socket options that IPv4 and IPv6 share.
type groupOptions interface {
	JoinGroup(iface *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(iface *net.Interface, group, source net.Addr) error
	SetMulticastInterface(iface *net.Interface) error
	SetMulticastLoopback(on bool) error
}

func optionsFor(conn *net.UDPConn, group netip.Addr) (options groupOptions, setTTL func(int) error) {
	if group.Is4() {
		p := ipv4.NewPacketConn(conn)
		return p, p.SetMulticastTTL
	}
	p := ipv6.NewPacketConn(conn)
	return p, p.SetMulticastHopLimit
}

// setDSCP marks what a socket sends to addresses of one IP version.
func setDSCP(conn *net.UDPConn, like netip.Addr, dscp int) error {
	switch {
	case dscp == 0:
		return nil
	case like.Is4():
		return ipv4.NewConn(conn).SetTOS(dscp << 2)
	}
	return ipv6.NewConn(conn).SetTrafficClass(dscp << 2)
}

// join joins a group for some sources, or for all. Where there is no source-specific join,
// as on Windows, it joins for all, and [Conn.Read] leaves out the others.
func join(options groupOptions, group netip.Addr, iface *net.Interface, sources []netip.Addr) error {
	addr := &net.UDPAddr{IP: group.AsSlice()}
	joined := false
	for _, source := range sources {
		err := options.JoinSourceSpecificGroup(iface, addr, &net.UDPAddr{IP: source.AsSlice()})
		if err != nil && joined {
			return fmt.Errorf("joining source %v on interface %s: %w", source, iface.Name, err)
		}
		if joined = err == nil; !joined {
			break
		}
	}
	if joined {
		return nil
	}
	if err := options.JoinGroup(iface, addr); err != nil {
		return fmt.Errorf("joining on interface %s: %w", iface.Name, err)
	}
	return nil
}

// groupSender opens a socket that sends to groups through iface.
func groupSender(group netip.Addr, iface *net.Interface, cfg Config) (conn *net.UDPConn, err error) {
	// Unbound, Linux gives IPv4 multicast on the loopback the source address
	// of some other interface, or 0.0.0.0.
	local := netip.IPv6Unspecified()
	if group.Is4() {
		local = netip.IPv4Unspecified()
		for _, ip := range addresses(iface) {
			if ip.Is4() && iface.Flags&net.FlagLoopback != 0 {
				local = ip
				break
			}
		}
	}
	if cfg.SourcePort != 0 {
		conn, err = bindShared(netip.AddrPortFrom(local, cfg.SourcePort), group, iface)
	} else {
		conn, err = net.ListenUDP(network(group), &net.UDPAddr{IP: local.AsSlice()})
	}
	if err != nil {
		return nil, err
	}
	options, setTTL := optionsFor(conn, group)
	if err := options.SetMulticastInterface(iface); err != nil {
		return nil, errors.Join(fmt.Errorf("sending on interface %s: %w", iface.Name, err), conn.Close())
	}
	if err := errors.Join(setTTL(cfg.TTL), options.SetMulticastLoopback(true)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// addresses lists the addresses of iface. One that cannot be asked has none.
func addresses(iface *net.Interface) []netip.Addr {
	addrs, _ := iface.Addrs()
	var ips []netip.Addr
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			ips = append(ips, prefix.Addr())
		}
	}
	return ips
}
