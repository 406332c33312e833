package srtp

import (
	"net/netip"
	"sync"

	"github.com/avsync/avsync/transport"
)

// Network is one whose sockets seal what they write, and read only what opens.
type Network struct {
	Plain transport.Network
	Key   Key
}

// Listen is as [transport.Listen].
func (n Network) Listen(addr netip.AddrPort, cfg transport.Config) (transport.Socket, error) {
	return n.wrap(n.Plain.Listen(addr, cfg))
}

// Dial is as [transport.Dial].
func (n Network) Dial(addr netip.AddrPort, cfg transport.Config) (transport.Socket, error) {
	return n.wrap(n.Plain.Dial(addr, cfg))
}

func (n Network) wrap(s transport.Socket, err error) (transport.Socket, error) {
	if err != nil {
		return nil, err
	}
	return &socket{Socket: s, session: NewSession(n.Key)}, nil
}

type socket struct {
	transport.Socket
	sealing sync.Mutex // opening shares nothing with it
	session *Session
}

func (s *socket) Read(buf []byte) (transport.Datagram, error) {
	for {
		d, err := s.Socket.Read(buf)
		if err != nil {
			return d, err
		}
		if plain, err := s.session.Open(d.Arrival, d.Data); err == nil {
			d.Data = buf[:copy(buf, plain)]
			return d, nil
		}
	}
}

func (s *socket) send(datagram []byte, write func([]byte) error) error {
	s.sealing.Lock()
	defer s.sealing.Unlock()
	sealed, err := s.session.Seal(datagram)
	if err != nil {
		return err
	}
	return write(sealed)
}

func (s *socket) Write(datagram []byte) error { return s.send(datagram, s.Socket.Write) }

func (s *socket) WriteTo(datagram []byte, addr netip.AddrPort) error {
	return s.send(datagram, func(sealed []byte) error { return s.Socket.WriteTo(sealed, addr) })
}
