package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	pollBatch = 32
	// mostBatches is how many one poll reads from a socket, so that a flood cannot hold up the others.
	mostBatches = 32
)

type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// poller keeps its sockets out of Go's own poller, whose thread would wake for each
// datagram whether or not a goroutine was waiting. Only the bell is in that.
type poller struct {
	ready   int      // an epoll instance with every socket
	bell    *os.File // one with only that, which rings once each time it is armed
	bellFD  int
	rung    chan struct{}
	sockets []polled
	events  []unix.EpollEvent

	headers [pollBatch]mmsghdr
	slots   [pollBatch]struct {
		iov       unix.Iovec
		name      [unix.SizeofSockaddrInet6]byte
		ancillary [ancillarySize / 8]uint64 // aligned
	}
	buffers []byte
}

type polled struct {
	*Conn
	fd, tag int
}

func (p *poller) open() (err error) {
	// Pages that no datagram reaches take no memory, and the collector does not count them.
	if p.buffers, err = unix.Mmap(-1, 0, pollBatch*MaxDatagram, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON); err != nil {
		return err
	}
	_ = unix.Madvise(p.buffers, unix.MADV_NOHUGEPAGE)
	for i := range p.headers {
		s, h := &p.slots[i], &p.headers[i].header
		s.iov.Base = &p.buffers[i*MaxDatagram]
		s.iov.SetLen(MaxDatagram)
		h.Name, h.Iov, h.Control = &s.name[0], &s.iov, (*byte)(unsafe.Pointer(&s.ancillary))
		h.SetIovlen(1)
		p.rewind(i)
	}
	p.ready, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	var bellErr error
	if p.bellFD, bellErr = unix.EpollCreate1(unix.EPOLL_CLOEXEC); bellErr == nil {
		bellErr = errors.Join(unix.SetNonblock(p.bellFD, true), unix.EpollCtl(p.bellFD, unix.EPOLL_CTL_ADD, p.ready, &unix.EpollEvent{}))
		p.bell = os.NewFile(uintptr(p.bellFD), "epoll")
	}
	if err = errors.Join(err, bellErr); err != nil {
		_ = p.close()
		return err
	}
	raw, err := p.bell.SyscallConn()
	if err != nil {
		return err
	}
	p.rung = make(chan struct{}, 1)
	go func() {
		events := make([]unix.EpollEvent, 1)
		_ = raw.Read(func(fd uintptr) bool { // until the bell is closed
			if epollReady(int(fd), events) > 0 {
				select {
				case p.rung <- struct{}{}:
				default:
				}
			}
			return false
		})
	}()
	return nil
}

// epollReady does not wait, so the scheduler need not know of it.
func epollReady(fd int, events []unix.EpollEvent) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(fd), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// rewind restores the lengths that the kernel has written over.
func (p *poller) rewind(i int) {
	p.headers[i].header.Namelen = unix.SizeofSockaddrInet6
	p.headers[i].header.SetControllen(ancillarySize)
}

func (p *poller) add(c *Conn, tag int) error {
	fd := -1
	err := control(c.in, func(original int) (err error) {
		fd, err = unix.FcntlInt(uintptr(original), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err == nil {
		err = unix.EpollCtl(p.ready, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(len(p.sockets))})
	}
	if err != nil {
		_ = unix.Close(fd)
		return err
	}
	if c.out == c.in {
		c.polledWrite = func(datagram []byte, to netip.AddrPort) error { return unix.Sendto(fd, datagram, 0, sockaddr(to)) }
	}
	c.standIns.redirect(func(relay netip.Addr) { c.joinRelayOn(fd, relay) })
	p.sockets, p.events = append(p.sockets, polled{c, fd, tag}), append(p.events, unix.EpollEvent{})
	return c.in.Close()
}

// joinRelayOn lends a polled socket to package net for a moment, as that knows how to join.
func (c *Conn) joinRelayOn(fd int, relay netip.Addr) {
	lent, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return
	}
	file := os.NewFile(uintptr(lent), "socket")
	defer func() { _ = file.Close() }()
	if conn, err := net.FilePacketConn(file); err == nil {
		options, _ := optionsFor(conn.(*net.UDPConn), c.remote.Addr())
		joinRelay(options, c.remote.Addr(), c.iface, relay)
		_ = conn.Close()
	}
}

func sockaddr(to netip.AddrPort) unix.Sockaddr {
	if ip := to.Addr().Unmap(); ip.Is4() {
		return &unix.SockaddrInet4{Port: int(to.Port()), Addr: ip.As4()}
	}
	zone, err := strconv.Atoi(to.Addr().Zone())
	if err != nil && to.Addr().Zone() != "" {
		if iface, err := net.InterfaceByName(to.Addr().Zone()); err == nil {
			zone = iface.Index
		}
	}
	return &unix.SockaddrInet6{Port: int(to.Port()), Addr: to.Addr().As16(), ZoneId: uint32(zone)}
}

func addrPort(name *[unix.SizeofSockaddrInet6]byte) netip.AddrPort {
	port := binary.BigEndian.Uint16(name[2:])
	if binary.NativeEndian.Uint16(name[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(name[4:])), port)
	}
	addr := netip.AddrFrom16([16]byte(name[8:])).Unmap()
	if zone := binary.NativeEndian.Uint32(name[24:]); zone != 0 {
		addr = addr.WithZone(strconv.FormatUint(uint64(zone), 10))
	}
	return netip.AddrPortFrom(addr, port)
}

func (p *poller) poll(take func(int, Datagram)) (more bool, _ error) {
	if len(p.events) == 0 {
		return false, nil
	}
	for _, event := range p.events[:epollReady(p.ready, p.events)] {
		s, n, batches := p.sockets[event.Fd], pollBatch, 0
		for ; n == pollBatch && batches < mostBatches; batches++ {
			var err error
			if n, err = p.read(s, take); err != nil {
				return false, &net.OpError{Op: "read", Net: "udp", Addr: s.in.LocalAddr(), Err: err}
			}
		}
		more = more || n == pollBatch
	}
	return more, nil
}

func (p *poller) read(s polled, take func(int, Datagram)) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&p.headers)), pollBatch, unix.MSG_DONTWAIT, 0, 0)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return 0, nil
	} else if errno != 0 {
		return 0, os.NewSyscallError("recvmmsg", errno)
	}
	now := time.Now()
	for i := range int(n) {
		m, slot := &p.headers[i], &p.slots[i]
		ancillary := (*[ancillarySize]byte)(unsafe.Pointer(&slot.ancillary))[:m.header.Controllen]
		if d, ok := s.datagram(now, p.buffers[i*MaxDatagram:][:m.length], addrPort(&slot.name), ancillary); ok {
			take(s.tag, d)
		}
		p.rewind(i)
	}
	return int(n), nil
}

func (p *poller) alert() <-chan struct{} {
	_ = unix.EpollCtl(p.bellFD, unix.EPOLL_CTL_MOD, p.ready, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT}) // both are open
	return p.rung
}

func (p *poller) close() (err error) {
	if p.buffers == nil {
		return net.ErrClosed
	}
	for _, s := range p.sockets {
		s.standIns.redirect(nil)
		if s.polledWrite = nil; s.out != s.in {
			_ = s.out.Close() // its owner may have done so
		}
		err = errors.Join(err, unix.Close(s.fd))
	}
	if p.bell != nil {
		err = errors.Join(err, p.bell.Close())
	}
	err = errors.Join(err, unix.Close(p.ready), unix.Munmap(p.buffers))
	p.sockets, p.events, p.buffers, p.ready, p.bellFD = nil, nil, nil, -1, -1
	return err
}
