//go:build !linux

package transport

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// route finds the interface that the system would send to dst on, from the
// source address that it picks. Connecting a UDP socket sends nothing.
func route(dst netip.Addr) (*net.Interface, error) {
	const discardPort = 9
	conn, err := net.DialUDP(network(dst), nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(dst, discardPort)))
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")

	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, iface := range all {
		if slices.Contains(addresses(&iface), local) {
			return &iface, nil
		}
	}
	return nil, fmt.Errorf("no interface has the address %v", local)
}
