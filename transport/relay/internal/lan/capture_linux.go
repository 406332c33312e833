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
	// framed is set if a packet comes behind the system's offload header and one of Ethernet.
	framed bool
	// Raw sockets for IGMP and MLD, or -1. A query must go through the IP stack for this host's own members to hear it.
	igmp, mld int
}

// The sizes of struct virtio_net_hdr, and of an Ethernet header, from which the system has taken any VLAN tag.
const offloadHeader, ethernetHeader = 10, 14

func openCapture(iface *net.Interface) (*capture, error) {
	// Only a socket that takes whole frames is told how a batch is to be cut up.
	framed, kind, linkHeader := false, unix.SOCK_DGRAM, uint32(0)
	if len(iface.HardwareAddr) == 6 || iface.Flags&net.FlagLoopback != 0 {
		framed, kind, linkHeader = true, unix.SOCK_RAW, ethernetHeader
	}
	fd, err := unix.Socket(unix.AF_PACKET, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("packet socket", err)
	}
	c := &capture{iface: iface, framed: framed, file: os.NewFile(uintptr(fd), iface.Name)}
	c.igmp, c.mld = c.openIGMP(), c.openMLD()
	const buffer = 4 << 20
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, buffer)
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	if framed {
		err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1)
	}
	if err := cmp.Or(
		err,
		attach(fd, multicastOnly(iface, linkHeader)),
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(iface.Index), Type: unix.PACKET_MR_ALLMULTI}),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: iface.Index}),
	); err != nil {
		c.close()
		return nil, os.NewSyscallError("packet socket", err)
	}
	return c, nil
}

// multicastOnly passes IP multicast that is not for a VLAN on top of the interface.
// A tag of VLAN 0 only gives a priority.
func multicastOnly(iface *net.Interface, linkHeader uint32) []bpf.Instruction {
	// The loopback shows each packet twice, as it leaves and as it arrives.
	repeat := uint32(0xff)
	if iface.Flags&net.FlagLoopback != 0 {
		repeat = unix.PACKET_OUTGOING
	}
	return []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: repeat, SkipTrue: 13},
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 2},
		bpf.LoadExtension{Num: bpf.ExtVLANTag},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0xfff, SkipTrue: 9},
		bpf.LoadExtension{Num: bpf.ExtProto},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ETH_P_IP, SkipTrue: 3},
		bpf.LoadAbsolute{Off: linkHeader + 16, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf0},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xe0, SkipTrue: 3, SkipFalse: 4},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ETH_P_IPV6, SkipTrue: 3},
		bpf.LoadAbsolute{Off: linkHeader + 24, Size: 1},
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

// read returns an IP packet, in buf. If that is a batch of datagrams which
// the network card has yet to cut up, segment is the size of their payloads.
func (c *capture) read(buf []byte) (packet []byte, segment int, _ error) {
	for {
		switch n, err := c.file.Read(buf); {
		case errors.Is(err, unix.ENETDOWN): // an interface that goes down says so once, and is heard again when it is back
		case errors.Is(err, unix.EINVAL):
			return nil, 0, errBatchLost
		case err != nil || !c.framed:
			return buf[:n], 0, err
		case n >= offloadHeader+ethernetHeader:
			if buf[1] == unix.VIRTIO_NET_HDR_GSO_UDP_L4 {
				segment = int(binary.NativeEndian.Uint16(buf[4:]))
			}
			return buf[offloadHeader+ethernetHeader : n], segment, nil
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
