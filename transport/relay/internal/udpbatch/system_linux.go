package udpbatch

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Package ipv4 has recvmmsg and sendmmsg too, but allocates an address for each datagram.

const readBatch = 64

type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// slot is the memory that one mmsghdr points to.
type slot struct {
	iov     unix.Iovec
	name    [unix.SizeofSockaddrInet6]byte
	control struct {
		header unix.Cmsghdr
		data   [32]byte // or, for sending, room for a second message
	}
}

type system struct {
	raw          syscall.RawConn
	ipv6         bool
	segmentation bool // the kernel cuts runs up

	in       [readBatch]mmsghdr
	inSlots  [readBatch]slot
	buffers  []byte
	received int
	errno    syscall.Errno

	out      [maxRuns]mmsghdr
	outSlots [maxRuns]slot

	// These are made once, as a method value is allocated.
	readFunc, tryFunc, writeFunc func(fd uintptr) bool
}

func (c *Conn) setUp() (err error) {
	if c.raw, err = c.conn.SyscallConn(); err != nil {
		return err
	}
	if c.buffers == nil {
		c.buffers, c.readFunc, c.writeFunc = make([]byte, readBatch*maxDatagram), c.recvmmsg, c.sendmmsg
		c.tryFunc = func(fd uintptr) bool { c.recvmmsg(fd); return true }
	}
	for i := range c.in {
		c.inSlots[i].point(&c.in[i].header, c.buffers[i*maxDatagram:][:maxDatagram])
	}
	c.received = readBatch
	// All of these are improvements that an old kernel can do without.
	return c.raw.Control(func(descriptor uintptr) {
		fd := int(descriptor)
		family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
		c.ipv6 = family == unix.AF_INET6
		c.segmentation = unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0) == nil
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE)
	})
}

func (s *slot) point(h *unix.Msghdr, data []byte) {
	s.iov.Base = &data[0]
	s.iov.SetLen(len(data))
	h.Name, h.Iov, h.Control = &s.name[0], &s.iov, (*byte)(unsafe.Pointer(&s.control))
	h.SetIovlen(1)
}

func (c *Conn) receive() error { return c.receiveBy(c.readFunc) }

func (c *Conn) receiveQueued() { _ = c.receiveBy(c.tryFunc) }

func (c *Conn) receiveBy(read func(fd uintptr) bool) error {
	for i := range c.in[:c.received] { // the kernel has written over these
		c.in[i].header.Namelen = unix.SizeofSockaddrInet6
		c.in[i].header.SetControllen(unix.CmsgSpace(4))
	}
	c.received = 0
	if err := c.raw.Read(read); err != nil {
		return err
	}
	if c.errno != 0 {
		return os.NewSyscallError("recvmmsg", c.errno)
	}
	for i, m := range c.in[:c.received] {
		s, size := &c.inSlots[i], int(m.length)
		if m.header.Controllen > 0 && s.control.header.Level == unix.IPPROTO_UDP && s.control.header.Type == unix.UDP_GRO {
			size = int(binary.NativeEndian.Uint32(s.control.data[:]))
		}
		from := s.addr()
		for data := range slices.Chunk(c.buffers[i*maxDatagram:][:m.length], max(size, 1)) {
			c.read = append(c.read, Datagram{from, data})
		}
	}
	return nil
}

// The socket never blocks, so these system calls need not be made known to the scheduler.
func (c *Conn) recvmmsg(fd uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&c.in[0])), readBatch, unix.MSG_DONTWAIT, 0, 0)
	if c.errno = errno; errno == 0 {
		c.received = int(n)
	}
	return errno != unix.EAGAIN && errno != unix.EINTR
}

func (s *slot) addr() netip.AddrPort {
	port := binary.BigEndian.Uint16(s.name[2:])
	if binary.NativeEndian.Uint16(s.name[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s.name[4:])), port)
	}
	addr := netip.AddrFrom16([16]byte(s.name[8:])).Unmap()
	if zone := binary.NativeEndian.Uint32(s.name[24:]); zone != 0 {
		addr = addr.WithZone(strconv.FormatUint(uint64(zone), 10))
	}
	return netip.AddrPortFrom(addr, port)
}

// address fills in the name, and returns its length.
func (s *slot) address(to netip.AddrPort, ipv6 bool) uint32 {
	clear(s.name[:])
	binary.BigEndian.PutUint16(s.name[2:], to.Port())
	if !ipv6 && to.Addr().Is4() {
		binary.NativeEndian.PutUint16(s.name[:], unix.AF_INET)
		*(*[4]byte)(s.name[4:]) = to.Addr().As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(s.name[:], unix.AF_INET6)
	*(*[16]byte)(s.name[8:]) = to.Addr().As16()
	if zone := to.Addr().Zone(); zone != "" {
		binary.NativeEndian.PutUint32(s.name[24:], zoneIndex(zone))
	}
	return unix.SizeofSockaddrInet6
}

func zoneIndex(zone string) uint32 {
	index, err := strconv.Atoi(zone)
	if err != nil {
		if iface, err := net.InterfaceByName(zone); err == nil {
			index = iface.Index
		}
	}
	return uint32(index)
}

// describe fills in the control messages of a run, which the system may be asked to cut up, and returns their length.
func (s *slot) describe(r *run, cut bool) int {
	b := unsafe.Slice((*byte)(unsafe.Pointer(&s.control)), unsafe.Sizeof(s.control))[:0]
	var value [4]byte
	if cut {
		b = AppendControl(b, unix.IPPROTO_UDP, unix.UDP_SEGMENT, binary.NativeEndian.AppendUint16(value[:0], uint16(r.size)))
	}
	switch class := binary.NativeEndian.AppendUint32(value[:0], uint32(r.dscp)<<2); {
	case r.dscp == 0:
	case r.to.Addr().Unmap().Is4():
		b = AppendControl(b, unix.IPPROTO_IP, unix.IP_TOS, class)
	default:
		b = AppendControl(b, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, class)
	}
	return len(b)
}

func (c *Conn) send() {
	for i, r := range c.runs {
		s, h := &c.outSlots[i], &c.out[i].header
		s.point(h, r.data)
		h.Namelen = s.address(r.to, c.ipv6)
		h.SetControllen(s.describe(&c.runs[i], r.count > 1))
	}
	_ = c.raw.Write(c.writeFunc) // it fails only once the socket is closed
}

func (c *Conn) sendmmsg(fd uintptr) bool {
	for i := 0; i < len(c.runs); {
		if c.segmentation {
			n, errno := sendmmsg(fd, c.out[i:len(c.runs)])
			if i += n; errno == 0 {
				continue
			}
		}
		// The call stops at a run that fails. Its datagrams may still go one by one.
		c.out[i].header.SetControllen(c.outSlots[i].describe(&c.runs[i], false))
		for datagram := range slices.Chunk(c.runs[i].data, c.runs[i].size) {
			c.outSlots[i].point(&c.out[i].header, datagram)
			if _, errno := sendmmsg(fd, c.out[i:i+1]); errno != 0 && errno != unix.EMSGSIZE {
				c.unsent++
			}
		}
		i++
	}
	return true
}

func sendmmsg(fd uintptr, messages []mmsghdr) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
