//go:build !linux

package udpbatch

import "slices"

type system struct{ buf []byte }

func (c *Conn) setUp() error {
	c.buf = make([]byte, maxDatagram)
	return nil
}

func (c *Conn) receive() error {
	n, from, err := c.conn.ReadFromUDPAddrPort(c.buf)
	if err == nil {
		c.read = append(c.read, Datagram{unmap(from), c.buf[:n]})
	}
	return err
}

func (c *Conn) send() {
	for _, r := range c.runs {
		for datagram := range slices.Chunk(r.data, r.size) {
			if _, err := c.conn.WriteToUDPAddrPort(datagram, r.to); err != nil {
				c.unsent++
			}
		}
	}
}

func (*Conn) receiveQueued() {}
