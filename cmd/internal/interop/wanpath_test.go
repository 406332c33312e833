package interop

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/avsync/avsync/internal/sim/netsim"
)

// wanPath is a long way between two UDP ports. Each direction loses apart from the other.
type wanPath struct {
	// The delay is gamma distributed, with jitter for its deviation. Order is kept.
	delay, jitter time.Duration
	loss          float64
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

func (w wanPath) delayer(seed uint64) func() time.Duration {
	return netsim.Delay{Mean: w.delay, Deviation: w.jitter}.Sampler(seed)
}

// flight is data on its way along a path.
type flight struct {
	data []byte
	due  time.Time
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
		flights, lost, delay := make(chan flight, 4096), w.loser(2*seed+uint64(i)), w.delayer(2*seed+uint64(i))
		go func() {
			defer close(flights)
			for buf := make([]byte, 1<<16); ; {
				n, from, err := conns[i].ReadFromUDPAddrPort(buf)
				if err != nil {
					return
				}
				peers[i].Store(&from)
				if offered.Add(int64(n) + 28); !lost(time.Now()) {
					flights <- flight{bytes.Clone(buf[:n]), time.Now().Add(delay())}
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

// layTCP carries one connection from port front to target, with no loss. It copies to watch what the target sends, as that leaves.
func (r rig) layTCP(w wanPath, front, target int, seed uint64, watch io.Writer) {
	r.Helper()
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(loopback(front)))
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = listener.Close() })
	carry := func(to io.WriteCloser, from io.Reader, delay func() time.Duration) {
		flights := make(chan flight, 4096)
		defer close(flights)
		go func() {
			for f := range flights {
				time.Sleep(time.Until(f.due))
				_, _ = to.Write(f.data)
			}
			_ = to.Close()
		}()
		for buf := make([]byte, 1<<16); ; {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			flights <- flight{bytes.Clone(buf[:n]), time.Now().Add(delay())}
		}
	}
	go func() {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		far, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(loopback(target)))
		if err != nil {
			_ = near.Close()
			return
		}
		go carry(far, near, w.delayer(2*seed))
		carry(near, io.TeeReader(far, watch), w.delayer(2*seed+1))
	}()
}
