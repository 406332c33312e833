package udpbatch

import (
	"bytes"
	"net"
	"testing"
	"time"
)

func open(t *testing.T) *Conn {
	t.Helper()
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	_ = socket.SetReadDeadline(time.Now().Add(20 * time.Second))
	c, err := New(socket)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestDatagramsKeepTheirBoundsAndOrder(t *testing.T) {
	from, to, other := open(t), open(t), open(t)
	sizes := []int{1200, 1200, 700, 700, 1, 1200, 1201, 9000}
	for range 70 {
		sizes = append(sizes, 100)
	}
	for i, size := range sizes {
		copy(from.Buffer(to.LocalAddr(), size, 46), bytes.Repeat([]byte{byte(i)}, size))
		clear(from.Buffer(other.LocalAddr(), 1+i%3, 0))
	}
	from.Flush()
	for i := 0; i < len(sizes); {
		datagrams, err := to.Read()
		if err != nil {
			t.Fatalf("after %d: %v", i, err)
		}
		for _, d := range datagrams {
			if d.From != from.LocalAddr() || !bytes.Equal(d.Data, bytes.Repeat([]byte{byte(i)}, sizes[i])) {
				t.Fatalf("datagram %d has %d bytes of %d, from %v", i, len(d.Data), d.Data[0], d.From)
			}
			i++
		}
	}
}
