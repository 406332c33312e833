//go:build !linux

package lan

import (
	"net/netip"

	"github.com/avsync/avsync/transport"
)

// sender shares the socket for hellos, and waits if the system makes it.
type sender struct{ conn *transport.Conn }

func openSender(hellos *transport.Conn, _ netip.Addr, _ int) (*sender, error) {
	return &sender{hellos}, nil
}

func (*sender) keepsSources() bool { return false }

func (s *sender) send(_ netip.Addr, group netip.AddrPort, _ uint8, payload []byte) error {
	return s.conn.WriteTo(payload, group)
}

func (*sender) close() {}
