package transport

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// hearOwnJoinsOnly stops Linux from delivering the group from interfaces that
// only other sockets joined. Kernels before 4.20 cannot for IPv6, which is no
// reason to fail.
func hearOwnJoinsOnly(fd int, group netip.Addr) {
	level, option := unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL
	if group.Is4() {
		level, option = unix.IPPROTO_IP, unix.IP_MULTICAST_ALL
	}
	_ = unix.SetsockoptInt(fd, level, option, 0)
}
