//go:build unix

package transport

import (
	"net"
	"net/netip"
	"os"
	"syscall"
)

// bindGroup opens a socket that is bound to the group itself. Package net binds
// to the wildcard address instead, which hears every group on the port.
func bindGroup(group netip.AddrPort, iface *net.Interface) (*net.UDPConn, error) {
	ip, port := group.Addr(), int(group.Port())
	family := syscall.AF_INET6
	var addr syscall.Sockaddr = &syscall.SockaddrInet6{Addr: ip.As16(), Port: port, ZoneId: uint32(iface.Index)}
	if ip.Is4() {
		family, addr = syscall.AF_INET, &syscall.SockaddrInet4{Addr: ip.As4(), Port: port}
	}

	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(family, syscall.SOCK_DGRAM, syscall.IPPROTO_UDP)
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), group.String())
	defer func() { _ = file.Close() }() // the connection has its own copy

	if err := syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1); err != nil {
		return nil, os.NewSyscallError("setsockopt", err)
	}
	hearOwnJoinsOnly(fd, ip)
	if err := syscall.Bind(fd, addr); err != nil {
		return nil, os.NewSyscallError("bind", err)
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// bindShared opens a socket that sends to groups from a port that others may bind too.
func bindShared(local netip.AddrPort, _ netip.Addr, iface *net.Interface) (*net.UDPConn, error) {
	return bindGroup(local, iface)
}
