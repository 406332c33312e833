package transport

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// quickWriter sends without telling Go's scheduler of the system call. Telling it wakes the
// runtime's monitor thread, which costs a process that sleeps between packets more than the sending.
type quickWriter struct {
	mu       sync.Mutex
	raw      syscall.RawConn
	sendFunc func(fd uintptr) // made once, as a method value is allocated

	datagram []byte
	name     [unix.SizeofSockaddrInet6]byte
	nameSize uintptr
	errno    syscall.Errno
}

// try reports whether it has sent the datagram. It leaves waiting for room, zones and errors to package net.
func (w *quickWriter) try(conn *net.UDPConn, datagram []byte, to netip.AddrPort) bool {
	if !to.IsValid() || to.Addr().Zone() != "" {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.raw == nil {
		raw, err := conn.SyscallConn()
		if err != nil {
			return false
		}
		w.raw, w.sendFunc = raw, w.send
	}
	w.address(to)
	w.datagram = datagram
	err := w.raw.Control(w.sendFunc)
	w.datagram = nil
	return err == nil && w.errno == 0
}

func (w *quickWriter) address(to netip.AddrPort) {
	clear(w.name[:])
	family := uint16(unix.AF_INET6)
	if ip := to.Addr().Unmap(); ip.Is4() {
		family, w.nameSize, *(*[4]byte)(w.name[4:]) = unix.AF_INET, unix.SizeofSockaddrInet4, ip.As4()
	} else {
		w.nameSize, *(*[16]byte)(w.name[8:]) = unix.SizeofSockaddrInet6, ip.As16()
	}
	binary.NativeEndian.PutUint16(w.name[:], family)
	binary.BigEndian.PutUint16(w.name[2:], to.Port())
}

func (w *quickWriter) send(fd uintptr) {
	_, _, w.errno = unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(w.datagram))), uintptr(len(w.datagram)),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(&w.name)), w.nameSize)
}
