package relay

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// addressCheck is how often a relay looks whether its host still has the address that it is bound to.
const addressCheck = time.Second

// followAddress moves the relay to all of its host's addresses if its own has gone, as at
// the end of a DHCP lease. Its neighbours answer to wherever they last heard it from.
func (r *Relay) followAddress() error {
	bound := r.Addr()
	probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(bound.Addr(), 0)))
	if err == nil {
		_ = probe.Close()
	}
	if !errors.Is(err, syscall.EADDRNOTAVAIL) {
		return r.conn.SetReadDeadline(time.Now().Add(addressCheck))
	}
	r.lock()
	defer r.unlock()
	if err := r.conn.Rebind(); err != nil {
		return err
	}
	r.log.Warn("this host no longer has the relay's address, so it listens on all; update address, or set listen", "was", bound, "now", r.Addr())
	return nil
}
