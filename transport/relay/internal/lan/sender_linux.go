package lan

import (
	"cmp"
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"sync"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/relay/internal/udpbatch"
)

// sender sends to groups of one IP version, and never waits for room. Its socket is
// its own, so that a full buffer does not keep hellos back.
type sender struct {
	mu      sync.Mutex
	fd      int
	ifindex uint32
	// transparent is set if it may send from addresses that are not this host's.
	transparent bool
	// These are kept here so that they are not allocated.
	to4     unix.SockaddrInet4
	to6     unix.SockaddrInet6
	control []byte
}

// openSender opens a sender beside the socket for hellos. own is the interface's address of that IP version.
func openSender(hellos *transport.Conn, own netip.Addr, ttl int) (*sender, error) {
	iface, domain, setUp := hellos.Interface(), unix.AF_INET, setUpIPv4
	level, transparent := unix.IPPROTO_IP, unix.IP_TRANSPARENT
	if hellos.LocalAddr().Addr().Is6() {
		domain, setUp = unix.AF_INET6, setUpIPv6
		level, transparent = unix.IPPROTO_IPV6, unix.IPV6_TRANSPARENT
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
	return &sender{fd: fd, ifindex: uint32(iface.Index), transparent: unix.SetsockoptInt(fd, level, transparent, 1) == nil, control: make([]byte, 0, 128)}, nil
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

func (s *sender) keepsSources() bool { return s.transparent }

// send sends from an address of the group's IP version, or from our own if that is not valid.
func (s *sender) send(source netip.Addr, group netip.AddrPort, dscp uint8, payload []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var class [4]byte
	binary.NativeEndian.PutUint32(class[:], uint32(dscp)<<2)
	keep := s.transparent && source.IsValid()
	if group.Addr().Is4() {
		s.to4.Addr, s.to4.Port = group.Addr().As4(), int(group.Port())
		control := udpbatch.AppendControl(s.control[:0], unix.IPPROTO_IP, unix.IP_TOS, class[:])
		if keep {
			var info [unix.SizeofInet4Pktinfo]byte // the interface, the source, and a field that is not used
			binary.NativeEndian.PutUint32(info[:], s.ifindex)
			*(*[4]byte)(info[4:]) = source.As4()
			control = udpbatch.AppendControl(control, unix.IPPROTO_IP, unix.IP_PKTINFO, info[:])
		}
		return unix.Sendmsg(s.fd, payload, control, &s.to4, 0)
	}
	s.to6.Addr, s.to6.Port = group.Addr().As16(), int(group.Port())
	control := udpbatch.AppendControl(s.control[:0], unix.IPPROTO_IPV6, unix.IPV6_TCLASS, class[:])
	if keep {
		var info [unix.SizeofInet6Pktinfo]byte // the source, and the interface
		*(*[16]byte)(info[:]) = source.As16()
		binary.NativeEndian.PutUint32(info[16:], s.ifindex)
		control = udpbatch.AppendControl(control, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, info[:])
	}
	return unix.Sendmsg(s.fd, payload, control, &s.to6, 0)
}

func (s *sender) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Close(s.fd)
	s.fd = -1
}
