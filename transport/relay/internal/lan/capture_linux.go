package lan

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// capture hears all the multicast on an interface, this host's own included, and sends queries.
type capture struct {
	iface *net.Interface
	file  *os.File
	// Raw sockets for IGMP and MLD, or -1. A query must go through the IP stack for this host's own members to hear it.
	igmp, mld int
}

func openCapture(iface *net.Interface) (*capture, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("packet socket", err)
	}
	c := &capture{iface: iface, file: os.NewFile(uintptr(fd), iface.Name)}
	c.igmp, c.mld = c.openIGMP(), c.openMLD()
	const buffer = 4 << 20
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, buffer)
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	if err := cmp.Or(
		attach(fd, multicastOnly(iface)),
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(iface.Index), Type: unix.PACKET_MR_ALLMULTI}),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: iface.Index}),
	); err != nil {
		c.close()
		return nil, os.NewSyscallError("packet socket", err)
	}
	return c, nil
}

// multicastOnly passes IP multicast that is not for a VLAN on top of the interface.
func multicastOnly(iface *net.Interface) []bpf.Instruction {
	// The loopback shows each packet twice, as it leaves and as it arrives.
	repeat := uint32(0xff)
	if iface.Flags&net.FlagLoopback != 0 {
		repeat = unix.PACKET_OUTGOING
	}
	return []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: repeat, SkipTrue: 11},
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0, SkipTrue: 9},
		bpf.LoadExtension{Num: bpf.ExtProto},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ETH_P_IP, SkipTrue: 3},
		bpf.LoadAbsolute{Off: 16, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf0},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xe0, SkipTrue: 3, SkipFalse: 4},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ETH_P_IPV6, SkipTrue: 3},
		bpf.LoadAbsolute{Off: 24, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0xff, SkipTrue: 1},
		bpf.RetConstant{Val: 1 << 18},
		bpf.RetConstant{Val: 0},
	}
}

func attach(fd int, program []bpf.Instruction) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		filter[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// openRaw returns a socket that only sends, or -1 if the system lacks its IP version.
func openRaw(domain, protocol int, setUp func(fd int) error) int {
	fd, err := unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return -1
	}
	if cmp.Or(attach(fd, []bpf.Instruction{bpf.RetConstant{}}), setUp(fd)) != nil {
		_ = unix.Close(fd)
		return -1
	}
	return fd
}

func (c *capture) openIGMP() int {
	const routerAlert = "\x94\x04\x00\x00"
	return openRaw(unix.AF_INET, unix.IPPROTO_IGMP, func(fd int) error { return unix.SetsockoptString(fd, unix.IPPROTO_IP, unix.IP_OPTIONS, routerAlert) })
}

func (c *capture) openMLD() int {
	const routerAlert = "\x00\x00\x05\x02\x00\x00\x01\x00"
	return openRaw(unix.AF_INET6, unix.IPPROTO_ICMPV6, func(fd int) error {
		return unix.SetsockoptString(fd, unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, routerAlert)
	})
}

func (c *capture) read(buf []byte) (int, error) {
	for {
		// An interface that goes down says so once, and is heard again when it is back.
		if n, err := c.file.Read(buf); !errors.Is(err, unix.ENETDOWN) {
			return n, err
		}
	}
}

// query sends a query about a group. One that cannot be sent, as while the interface is down, is as good as lost.
func (c *capture) query(from, group netip.Addr, query []byte) {
	if group.Is4() {
		to, info := &unix.SockaddrInet4{Addr: [4]byte{224, 0, 0, 1}}, unix.Inet4Pktinfo{Ifindex: int32(c.iface.Index)}
		if !group.IsUnspecified() {
			to.Addr = group.As4()
		}
		if from.IsValid() {
			info.Spec_dst = from.As4()
		}
		_ = unix.Sendmsg(c.igmp, query, unix.PktInfo4(&info), to, 0)
	} else if from.IsValid() {
		to := &unix.SockaddrInet6{Addr: netip.IPv6LinkLocalAllNodes().As16(), ZoneId: uint32(c.iface.Index)}
		if !group.IsUnspecified() {
			to.Addr = group.As16()
		}
		_ = unix.Sendmsg(c.mld, query, unix.PktInfo6(&unix.Inet6Pktinfo{Addr: from.As16(), Ifindex: uint32(c.iface.Index)}), to, 0)
	}
}

func (c *capture) close() {
	_, _, _ = c.file.Close(), unix.Close(c.igmp), unix.Close(c.mld)
	c.igmp, c.mld = -1, -1
}
