package interop

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

// wanPath is a long way between two UDP ports. Each direction loses apart from the other.
type wanPath struct {
	delay time.Duration
	loss  float64
	// burst, if not 0, makes the losses outages of this mean length.
	burst time.Duration
}

// loser returns a function that says whether a datagram that comes at some time is lost.
func (w wanPath) loser(seed uint64) func(time.Time) bool {
	random, down, until := rand.New(rand.NewPCG(seed, 0)), true, time.Now()
	return func(now time.Time) bool {
		if w.burst == 0 || w.loss == 0 {
			return random.Float64() < w.loss
		}
		for !until.After(now) {
			mean := float64(w.burst)
			if down = !down; !down {
				mean *= (1 - w.loss) / w.loss
			}
			until = until.Add(time.Duration(random.ExpFloat64() * mean))
		}
		return down
	}
}

func loopback(port int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(port))
}

// lay carries what comes to port front on to target, from port back, and the answers to whoever last sent.
// It returns the count of bytes offered in both directions, with their IP and UDP headers.
func (r rig) lay(w wanPath, front, back, target int, seed uint64) *atomic.Int64 {
	r.Helper()
	var (
		conns   [2]*net.UDPConn
		peers   [2]atomic.Pointer[netip.AddrPort]
		offered atomic.Int64
	)
	for i, port := range []int{front, back} {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(loopback(port)))
		if err != nil {
			r.Fatal(err)
		}
		r.Cleanup(func() { _ = conn.Close() })
		_ = conn.SetReadBuffer(4 << 20)
		conns[i] = conn
	}
	peers[1].Store(new(loopback(target)))
	for i := range conns {
		type flight struct {
			data []byte
			due  time.Time
		}
		flights, lost := make(chan flight, 4096), w.loser(2*seed+uint64(i))
		go func() {
			defer close(flights)
			for buf := make([]byte, 1<<16); ; {
				n, from, err := conns[i].ReadFromUDPAddrPort(buf)
				if err != nil {
					return
				}
				peers[i].Store(&from)
				if offered.Add(int64(n) + 28); !lost(time.Now()) {
					flights <- flight{bytes.Clone(buf[:n]), time.Now().Add(w.delay)}
				}
			}
		}()
		go func() {
			for f := range flights {
				time.Sleep(time.Until(f.due))
				if to := peers[1-i].Load(); to != nil {
					_, _ = conns[1-i].WriteToUDPAddrPort(f.data, *to)
				}
			}
		}()
	}
	return &offered
}
