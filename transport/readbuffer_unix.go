//go:build unix

package transport

import (
	"net"
	"runtime"
	"syscall"
)

func grantedReadBuffer(conn *net.UDPConn, _ int) (size int, err error) {
	err = control(conn, func(fd int) (err error) {
		size, err = syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUF)
		return err
	})
	if runtime.GOOS == "linux" {
		size /= 2 // it doubles the size, to allow for its own bookkeeping
	}
	return size, err
}

// control calls f with the socket's descriptor.
func control(conn *net.UDPConn, f func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	if closed := raw.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}
