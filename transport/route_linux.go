package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"
)

// route asks the kernel which interface it would send to dst on. The source
// address that it would use is no guide: with a route for multicast to the
// loopback, that belongs to another interface.
func route(dst netip.Addr) (*net.Interface, error) {
	fd, err := syscall.Socket(syscall.AF_NETLINK, syscall.SOCK_RAW|syscall.SOCK_CLOEXEC, syscall.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	defer func() { _ = syscall.Close(fd) }()

	query := struct {
		header syscall.NlMsghdr
		route  syscall.RtMsg
		dst    syscall.RtAttr
	}{
		syscall.NlMsghdr{Type: syscall.RTM_GETROUTE, Flags: syscall.NLM_F_REQUEST},
		syscall.RtMsg{Family: syscall.AF_INET6, Dst_len: uint8(dst.BitLen())},
		syscall.RtAttr{Type: syscall.RTA_DST, Len: uint16(syscall.SizeofRtAttr + dst.BitLen()/8)},
	}
	if dst.Is4() {
		query.route.Family = syscall.AF_INET
	}
	query.header.Len = uint32(binary.Size(query) + dst.BitLen()/8)
	request, err := binary.Append(nil, binary.NativeEndian, query)
	if err != nil {
		return nil, err
	}
	if _, err := syscall.Write(fd, append(request, dst.AsSlice()...)); err != nil {
		return nil, err
	}
	reply := make([]byte, 4096)
	n, err := syscall.Read(fd, reply)
	if err != nil {
		return nil, err
	}
	return routeInterface(reply[:n])
}

func routeInterface(reply []byte) (*net.Interface, error) {
	messages, err := syscall.ParseNetlinkMessage(reply)
	if err != nil {
		return nil, err
	}
	for _, m := range messages {
		if m.Header.Type == syscall.NLMSG_ERROR {
			return nil, syscall.Errno(-int32(binary.NativeEndian.Uint32(m.Data)))
		}
		attrs, err := syscall.ParseNetlinkRouteAttr(&m)
		if err != nil {
			return nil, err
		}
		for _, attr := range attrs {
			if attr.Attr.Type == syscall.RTA_OIF {
				return net.InterfaceByIndex(int(binary.NativeEndian.Uint32(attr.Value)))
			}
		}
	}
	return nil, errors.New("the route has no interface")
}
