package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// MaxDatagram is the size of a buffer that holds any datagram.
	MaxDatagram = 1 << 16
	// DefaultReadBuffer is the socket buffer that [Listen] asks for. It holds
	// the burst of a large key frame while the reader is busy.
	DefaultReadBuffer = 4 << 20
)

// Config holds the options of a socket. The zero value works.
type Config struct {
	// Interface is where multicast is joined and sent. The default is the zone
	// of the address, or else the interface that the group is routed to.
	Interface *net.Interface
	// TTL is the time to live of the multicast that is sent, from 0 to 255.
	// It is taken literally: 0 keeps packets on this host, and 1 on the local
	// network. Unicast has the system's default.
	TTL int
	// SourcePort is the port that multicast is sent from, which other sockets may
	// share. The default is a free one.
	SourcePort uint16
	// Sources, if there are any, are the only senders that [Listen] hears.
	// For a group they make the join source-specific, where the system can.
	Sources []netip.Addr
	// ViaRelays lets a relay on the local network stand in for the Sources of a
	// group while none of them is heard. A relay that may not keep a sender's
	// address uses its own, so all that it relays to the port is then heard.
	ViaRelays bool
	// DSCP is the class of service of what is sent, from 0 to 63 (RFC 2474).
	DSCP int
	// ReadBuffer is the socket buffer that [Listen] asks for, in bytes. The
	// default is [DefaultReadBuffer].
	ReadBuffer int
}

// Conn is a UDP socket. One goroutine may read from it while others write.
type Conn struct {
	// in and out differ only for a joined group: not every system can send
	// from a socket that is bound to one.
	in, out    *net.UDPConn
	remote     netip.AddrPort
	iface      *net.Interface
	sources    []netip.Addr
	standIns   *standIns // nil unless relays may stand in for sources
	readBuffer int
	quick      quickWriter

	ancillary []byte
	last      time.Time
	// polledWrite replaces out, once a [Poller] has taken that over.
	polledWrite func([]byte, netip.AddrPort) error
}

// Datagram is the result of one [Conn.Read].
type Datagram struct {
	// Data is the filled part of the caller's buffer.
	Data []byte
	From netip.AddrPort
	// Arrival is when the datagram reached this host: by the kernel's stamp on
	// Linux, and elsewhere when it was read. It has a monotonic reading, as
	// [time.Now] has, and never goes backwards.
	Arrival time.Time
	// Overflows is how many datagrams the socket had dropped before this one
	// because its buffer was full. Only Linux counts them.
	Overflows uint32
	// Repaired says that it was lost on the way and sent again. Only a socket
	// that goes through a relay can know that.
	Repaired bool
}

// Listen receives what is sent to addr, a multicast group or a local address.
// Any number of sockets on a host can listen to one group, and none of them
// hears other groups on the same port.
func Listen(addr netip.AddrPort, cfg Config) (*Conn, error) {
	c, err := open(addr, cfg, (*Conn).listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %v: %w", addr, err)
	}
	return c, nil
}

// Dial opens a socket on a free port, from which [Conn.Write] sends to addr, a
// multicast group or a host. It reads only what is sent back to that port.
// Writing goes on without error while nobody listens at addr.
func Dial(addr netip.AddrPort, cfg Config) (*Conn, error) {
	c, err := open(addr, cfg, (*Conn).dial)
	if err != nil {
		return nil, fmt.Errorf("cannot send to %v: %w", addr, err)
	}
	return c, nil
}

func open(addr netip.AddrPort, cfg Config, connect func(*Conn, netip.AddrPort, Config) error) (*Conn, error) {
	addr = unmap(addr)
	if !addr.IsValid() {
		return nil, errors.New("no address is given")
	}
	if cfg.TTL < 0 || cfg.TTL > 255 {
		return nil, fmt.Errorf("TTL %d is not from 0 to 255", cfg.TTL)
	}
	if cfg.DSCP < 0 || cfg.DSCP > 63 {
		return nil, fmt.Errorf("DSCP %d is not from 0 to 63", cfg.DSCP)
	}
	c := &Conn{ancillary: make([]byte, ancillarySize)}
	var err error
	if addr.Addr().IsMulticast() {
		if c.iface, err = groupInterface(addr.Addr(), cfg.Interface); err != nil {
			return nil, err
		}
	}
	if err = connect(c, addr, cfg); err == nil {
		err = errors.Join(requestAncillary(c.in), setDSCP(c.out, addr.Addr(), cfg.DSCP))
	}
	if err != nil {
		_ = c.Close()
		// The caller names the address and the operation.
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err
		}
		return nil, err
	}
	return c, nil
}

func (c *Conn) listen(addr netip.AddrPort, cfg Config) (err error) {
	for _, source := range cfg.Sources {
		source = source.Unmap().WithZone("")
		if !source.IsValid() || source.IsMulticast() || source.Is4() != addr.Addr().Is4() {
			return fmt.Errorf("source %v is not a host of the same IP version", source)
		}
		if !slices.Contains(c.sources, source) {
			c.sources = append(c.sources, source)
		}
	}
	if addr.Addr().IsMulticast() {
		err = c.listenToGroup(addr, cfg)
	} else {
		c.in, err = net.ListenUDP(network(addr.Addr()), net.UDPAddrFromAddrPort(addr))
		c.out = c.in
	}
	if err != nil {
		return err
	}
	// Linux caps the size in silence, where other systems refuse it.
	size := cmp.Or(cfg.ReadBuffer, DefaultReadBuffer)
	for c.in.SetReadBuffer(size) != nil && size > MaxDatagram {
		size /= 2
	}
	c.readBuffer, err = grantedReadBuffer(c.in, size)
	return err
}

func (c *Conn) listenToGroup(group netip.AddrPort, cfg Config) (err error) {
	c.remote = group
	if c.in, err = bindGroup(group, c.iface); err != nil {
		return err
	}
	options, _ := optionsFor(c.in, group.Addr())
	if err := join(options, group.Addr(), c.iface, c.sources); err != nil {
		return err
	}
	if cfg.ViaRelays && len(c.sources) > 0 {
		c.standIns = watchRelays(options, group.Addr(), c.iface)
	}
	c.out, err = groupSender(group.Addr(), c.iface, cfg)
	return err
}

// dial leaves the socket unconnected, so that ICMP errors never reach it.
func (c *Conn) dial(addr netip.AddrPort, cfg Config) (err error) {
	c.remote = addr
	if !addr.Addr().IsMulticast() {
		c.out, err = net.ListenUDP(network(addr.Addr()), nil)
		c.in = c.out
		return err
	}
	c.out, err = groupSender(addr.Addr(), c.iface, cfg)
	c.in = c.out
	if err != nil || cfg.TTL > 0 {
		return err
	}
	// Linux puts packets with a TTL of 0 on the wire unless the host is a member.
	options, _ := optionsFor(c.out, addr.Addr())
	return join(options, addr.Addr(), c.iface, nil)
}

// Read waits for a datagram and puts it in buf, which should hold
// [MaxDatagram] bytes, as a longer datagram is cut short. After [Conn.Close]
// the error is [net.ErrClosed].
func (c *Conn) Read(buf []byte) (Datagram, error) {
	for {
		n, ancillary, _, from, err := c.in.ReadMsgUDPAddrPort(buf, c.ancillary)
		if err != nil {
			return Datagram{}, err
		}
		if d, ok := c.datagram(time.Now(), buf[:n], unmap(from), c.ancillary[:ancillary]); ok {
			return d, nil
		}
	}
}

// datagram describes what has just been read, unless it is from a source that is not wanted.
func (c *Conn) datagram(now time.Time, data []byte, from netip.AddrPort, ancillary []byte) (Datagram, bool) {
	if !c.hears(now, from) {
		return Datagram{}, false
	}
	stamp, overflows := parseAncillary(ancillary)
	c.last = arrival(now, stamp, c.last)
	return Datagram{Data: data, From: from, Arrival: c.last, Overflows: overflows}, true
}

// hears applies the source filter, which the system may not have.
func (c *Conn) hears(now time.Time, from netip.AddrPort) bool {
	named := len(c.sources) == 0 || slices.Contains(c.sources, from.Addr().WithZone(""))
	if c.standIns == nil {
		return named
	}
	return c.standIns.admit(now, from, named)
}

// arrival moves a kernel stamp, which is wall time, onto the monotonic clock.
// A step of the wall clock between stamp and now shows as an age that cannot
// be, or as an arrival before the previous one.
func arrival(now, stamp, previous time.Time) time.Time {
	const maxAge = 5 * time.Second
	if age := now.Sub(stamp); age > 0 && age < maxAge {
		now = now.Add(-age)
	}
	if now.Before(previous) {
		return previous
	}
	return now
}

// Write sends a datagram to the address that was dialled or the group that was
// joined. A unicast listener has neither, and uses [Conn.WriteTo].
func (c *Conn) Write(datagram []byte) error { return c.WriteTo(datagram, c.remote) }

// WriteTo sends a datagram to addr.
func (c *Conn) WriteTo(datagram []byte, addr netip.AddrPort) error {
	if c.polledWrite != nil {
		return c.polledWrite(datagram, addr)
	}
	if c.quick.try(c.out, datagram, addr) {
		return nil
	}
	_, err := c.out.WriteToUDPAddrPort(datagram, addr)
	return err
}

// LocalAddr returns the address that the socket receives on.
func (c *Conn) LocalAddr() netip.AddrPort {
	return unmap(c.in.LocalAddr().(*net.UDPAddr).AddrPort())
}

// Interface returns the interface that carries the group, or nil for unicast.
func (c *Conn) Interface() *net.Interface { return c.iface }

// ReadBuffer returns the size of the socket buffer that [Listen] was granted.
// On Linux the sysctl net.core.rmem_max limits it.
func (c *Conn) ReadBuffer() int { return c.readBuffer }

// Close leaves the group and ends a blocked [Conn.Read].
func (c *Conn) Close() error {
	var err error
	if c.standIns != nil {
		c.standIns.close()
	}
	if c.in != nil {
		err = c.in.Close()
	}
	if c.out != nil && c.out != c.in {
		err = errors.Join(err, c.out.Close())
	}
	return err
}

func network(ip netip.Addr) string {
	if ip.Is4() {
		return "udp4"
	}
	return "udp6"
}

func unmap(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}
