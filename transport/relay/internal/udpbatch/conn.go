// Package udpbatch reads and writes many UDP datagrams with each system call,
// where the system allows, and allocates nothing for them.
package udpbatch

import (
	"net"
	"net/netip"
	"sync"
	"time"
)

// Datagram is one that has been read.
type Datagram struct {
	From netip.AddrPort
	Data []byte
}

const (
	// A run is as much as the system will cut up for us.
	maxRunBytes, maxRunDatagrams = 65000, 64
	maxRuns                      = 64
	maxDatagram                  = 1 << 16
)

// run is datagrams to one address, end to end. All have the same size, but the last may be shorter.
type run struct {
	to    netip.AddrPort
	dscp  uint8
	size  int
	count int
	data  []byte
}

// Conn is a socket. One goroutine may read while one other writes.
type Conn struct {
	mu   sync.Mutex // keeps Rebind apart from Close and LocalAddr
	conn *net.UDPConn
	system
	read []Datagram

	runs   []run // to be sent; the memory of those beyond is kept
	unsent uint64
}

// New takes over a socket. What it sends is not fragmented by IP, where the system lets us say so.
func New(conn *net.UDPConn) (*Conn, error) {
	c := &Conn{runs: make([]run, 0, maxRuns)}
	return c, c.adopt(conn)
}

func (c *Conn) adopt(conn *net.UDPConn) error {
	const buffer = 4 << 20
	_, _ = conn.SetReadBuffer(buffer), conn.SetWriteBuffer(buffer) // the system's own will do, if less well
	c.conn = conn
	return c.setUp()
}

// Rebind replaces the socket by one on all of the host's addresses, on the same port unless another
// socket has that. It is for the goroutine that reads, while none writes.
func (c *Conn) Rebind() error {
	port := c.LocalAddr().Port()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.conn.Close(); err != nil {
		return err
	}
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(port)})
	if err != nil {
		if conn, err = net.ListenUDP("udp", nil); err != nil {
			return err
		}
	}
	return c.adopt(conn)
}

// SetReadDeadline is for the goroutine that reads.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.conn.SetReadDeadline(t) }

// Read waits for datagrams and returns those that have come, which are valid until the next call.
func (c *Conn) Read() ([]Datagram, error) {
	c.read = c.read[:0]
	err := c.receive()
	return c.read, err
}

// Queued is [Conn.Read] that does not wait. It finds none on systems other than Linux, and leaves errors for Read to meet.
func (c *Conn) Queued() []Datagram {
	c.read = c.read[:0]
	c.receiveQueued()
	return c.read
}

// Buffer returns room for a datagram, which must be filled before the next call.
// It is sent by [Conn.Flush] at the latest, and on Linux with the given DSCP.
func (c *Conn) Buffer(to netip.AddrPort, size int, dscp uint8) []byte {
	i := len(c.runs) - 1
	for i >= 0 && c.runs[i].to != to { // there are too few for a map to pay
		i--
	}
	if i < 0 || c.runs[i].dscp != dscp || !c.runs[i].fits(size) {
		if len(c.runs) == maxRuns {
			c.Flush()
		}
		i, c.runs = len(c.runs), c.runs[:len(c.runs)+1]
		if c.runs[i].data == nil {
			c.runs[i].data = make([]byte, maxDatagram)
		}
		c.runs[i] = run{to: to, dscp: dscp, size: size, data: c.runs[i].data[:0]}
	}
	r := &c.runs[i]
	r.data, r.count = r.data[:len(r.data)+size], r.count+1
	return r.data[len(r.data)-size:]
}

func (r *run) fits(size int) bool {
	return size <= r.size && len(r.data) == r.count*r.size && r.count < maxRunDatagrams && len(r.data)+size <= maxRunBytes
}

// Flush sends what has been buffered. On Linux it never waits; what the system will not take is counted.
func (c *Conn) Flush() {
	if len(c.runs) > 0 {
		c.send()
		c.runs = c.runs[:0]
	}
}

// Unsent returns the number of datagrams that the system has refused, other than for their size.
func (c *Conn) Unsent() uint64 { return c.unsent }

// LocalAddr returns the socket's address.
func (c *Conn) LocalAddr() netip.AddrPort {
	c.mu.Lock()
	defer c.mu.Unlock()
	return unmap(c.conn.LocalAddr().(*net.UDPAddr).AddrPort())
}

// Close ends a blocked [Conn.Read] with [net.ErrClosed].
func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.conn.Close()
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
