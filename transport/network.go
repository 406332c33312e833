package transport

import (
	"net"
	"net/netip"
)

// Socket is a [Conn], or its like through a relay.
type Socket interface {
	Read(buf []byte) (Datagram, error)
	Write(datagram []byte) error
	WriteTo(datagram []byte, addr netip.AddrPort) error
	LocalAddr() netip.AddrPort
	Interface() *net.Interface
	ReadBuffer() int
	Close() error
}

// Network opens sockets, as [Listen] and [Dial] do.
type Network interface {
	Listen(addr netip.AddrPort, cfg Config) (Socket, error)
	Dial(addr netip.AddrPort, cfg Config) (Socket, error)
}

// Native is the system's own [Network].
type Native struct{}

// Listen is [Listen].
func (Native) Listen(addr netip.AddrPort, cfg Config) (Socket, error) {
	return socket(Listen(addr, cfg))
}

// Dial is [Dial].
func (Native) Dial(addr netip.AddrPort, cfg Config) (Socket, error) { return socket(Dial(addr, cfg)) }

func socket(c *Conn, err error) (Socket, error) {
	if err != nil {
		return nil, err
	}
	return c, nil
}
