package lan

import (
	"cmp"
	"net"
	"net/netip"
	"os"
	"sync"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/avsync/avsync/transport"
)

// sender sends to groups of one IP version, and never waits for room. Its socket is
// its own, so that a full buffer does not keep hellos back.
type sender struct {
	mu sync.Mutex
	fd int
	// These are kept here so that they are not allocated.
	to4 unix.SockaddrInet4
	to6 unix.SockaddrInet6
}

// openSender opens a sender beside the socket for hellos. own is the interface's address of that IP version.
func openSender(hellos *transport.Conn, own netip.Addr, ttl int) (*sender, error) {
	iface, domain, setUp := hellos.Interface(), unix.AF_INET, setUpIPv4
	if hellos.LocalAddr().Addr().Is6() {
		domain, setUp = unix.AF_INET6, setUpIPv6
	}
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	const buffer = 1 << 20 // for the burst of a key frame
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, buffer)
	}
	if err := cmp.Or(
		attach(fd, []bpf.Instruction{bpf.RetConstant{}}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		setUp(fd, iface, own, ttl),
	); err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("socket", err)
	}
	return &sender{fd: fd}, nil
}

func setUpIPv4(fd int, iface *net.Interface, own netip.Addr, ttl int) error {
	out := unix.IPMreqn{Ifindex: int32(iface.Index)}
	if iface.Flags&net.FlagLoopback != 0 && own.IsValid() { // or the source would be another interface's address
		out.Address = own.As4()
	}
	return cmp.Or(
		unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, &out),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, ttl),
		unix.Bind(fd, &unix.SockaddrInet4{Port: RelayPort}),
	)
}

func setUpIPv6(fd int, iface *net.Interface, _ netip.Addr, ttl int) error {
	return cmp.Or(
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_IF, iface.Index),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, ttl),
		unix.Bind(fd, &unix.SockaddrInet6{Port: RelayPort}),
	)
}

func (s *sender) send(group netip.AddrPort, payload []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if group.Addr().Is4() {
		s.to4.Addr, s.to4.Port = group.Addr().As4(), int(group.Port())
		return unix.Sendto(s.fd, payload, 0, &s.to4)
	}
	s.to6.Addr, s.to6.Port = group.Addr().As16(), int(group.Port())
	return unix.Sendto(s.fd, payload, 0, &s.to6)
}

func (s *sender) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Close(s.fd)
	s.fd = -1
}
