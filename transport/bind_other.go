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
