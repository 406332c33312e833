package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// ancillarySize has room for a timestamp and a drop count.
const ancillarySize = 64

// requestAncillary asks the kernel to say, with each datagram, when it arrived
// and how many were dropped before it.
func requestAncillary(conn *net.UDPConn) error {
	return control(conn, func(fd int) error {
		for _, option := range []int{unix.SO_TIMESTAMPNS, unix.SO_RXQ_OVFL} {
			// Emulators and sandboxes lack these options, and reading works without.
			if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, 1); err != nil && !errors.Is(err, unix.ENOPROTOOPT) {
				return err
			}
		}
		return nil
	})
}

func parseAncillary(messages []byte) (stamp time.Time, overflows uint32) {
	native := binary.NativeEndian
	for len(messages) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(messages)
		if err != nil {
			break
		}
		switch messages = rest; {
		case header.Level != unix.SOL_SOCKET:
		case header.Type == unix.SCM_TIMESTAMPNS && len(data) == 16:
			stamp = time.Unix(int64(native.Uint64(data)), int64(native.Uint64(data[8:])))
		case header.Type == unix.SCM_TIMESTAMPNS && len(data) == 8: // a 32-bit system
			stamp = time.Unix(int64(native.Uint32(data)), int64(native.Uint32(data[4:])))
		case header.Type == unix.SO_RXQ_OVFL && len(data) == 4:
			overflows = native.Uint32(data)
		}
	}
	return stamp, overflows
}
