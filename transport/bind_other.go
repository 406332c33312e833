//go:build !unix

package transport

import (
	"net"
	"net/netip"
)

// bindGroup opens a shared socket on the group's port. Windows cannot bind to a
// group, and need not: a socket there hears only the groups that it joined.
func bindGroup(group netip.AddrPort, _ *net.Interface) (*net.UDPConn, error) {
	return net.ListenUDP(network(group.Addr()), net.UDPAddrFromAddrPort(group))
}

// bindShared opens a socket that sends to groups from a port that others may bind too.
func bindShared(local netip.AddrPort, group netip.Addr, iface *net.Interface) (*net.UDPConn, error) {
	return bindGroup(netip.AddrPortFrom(group, local.Port()), iface)
}
