package interop

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/relay"
)

const fanOut, packetSize = 8, 1200

// forwarder is a program that copies what is sent to it to fanOut sockets.
type forwarder struct {
	process *process
	send    transport.Socket
	arrived atomic.Int64
	delays  chan time.Duration // at the first socket
}

var forwardingEpoch = time.Now()

func (f *forwarder) drain(sockets []transport.Socket) *forwarder {
	f.delays = make(chan time.Duration, 1<<20)
	for i, s := range sockets {
		go func() {
			buf := make([]byte, transport.MaxDatagram)
			for _, err := s.Read(buf); err == nil; _, err = s.Read(buf) {
				if f.arrived.Add(1); i == 0 {
					f.delays <- time.Since(forwardingEpoch) - time.Duration(binary.BigEndian.Uint64(buf))
				}
			}
		}()
	}
	return f
}

func (r rig) startRelay(hops int) *forwarder {
	base := ports()
	address := func(i int) string { return fmt.Sprint("127.0.0.1:", base+i) }
	tables := table("0", address(0), "")
	for i := 1; i < hops; i++ {
		tables += table(fmt.Sprint(i), address(i), fmt.Sprintf("links = ['%d']", i-1))
	}
	r.dir = r.TempDir()
	r.writeNetwork(tables)
	f := &forwarder{}
	for i := range hops {
		f.process = r.start(fmt.Sprintf("avsync-relay run net.toml --name %d --http off", i)).await("started")
	}
	time.Sleep(time.Second)
	var sockets []transport.Socket
	for range fanOut {
		sockets = append(sockets, r.listen(r.attach(address(hops-1)), streamGroup))
	}
	f.send, _ = r.attach(address(0)).Dial(streamGroup, transport.Config{})
	return f.drain(sockets)
}

func (r rig) startGStreamer() *forwarder {
	var (
		sockets []transport.Socket
		clients []string
	)
	for i := range fanOut {
		sockets = append(sockets, r.listen(transport.Native{}, netip.MustParseAddrPort("127.0.0.1:0")))
		clients = append(clients, sockets[i].LocalAddr().String())
	}
	in := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(ports()))
	f := &forwarder{process: r.start(fmt.Sprintf("gst-launch-1.0 udpsrc address=127.0.0.1 port=%d buffer-size=4000000 ! multiudpsink sync=false clients=%s",
		in.Port(), strings.Join(clients, ","))).await("New clock")}
	f.send, _ = transport.Native{}.Dial(in, transport.Config{})
	return f.drain(sockets)
}

// load sends bursts of packets for 3 s. It returns the copies that arrived for each second of CPU, and their median delay.
func (f *forwarder) load(burst int, every time.Duration) (perSecond float64, median time.Duration) {
	cpu, arrived, packet := f.process.cpu(), f.arrived.Load(), make([]byte, packetSize)
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for range 3 * time.Second / every {
		<-ticker.C
		for range burst {
			binary.BigEndian.PutUint64(packet, uint64(time.Since(forwardingEpoch)))
			_ = f.send.Write(packet)
		}
	}
	time.Sleep(100 * time.Millisecond)
	delays := make([]time.Duration, len(f.delays))
	for i := range delays {
		delays[i] = <-f.delays
	}
	slices.Sort(delays)
	return float64(f.arrived.Load()-arrived) / (f.process.cpu() - cpu).Seconds(), delays[len(delays)/2]
}

// BenchmarkForwarding gives the relay, which decrypts and encrypts, and GStreamer the same loads in turn.
func BenchmarkForwarding(b *testing.B) {
	for _, load := range []struct {
		burst int
		every time.Duration
	}{{1, 2 * time.Millisecond}, {10, 2 * time.Millisecond}, {40, 4 * time.Millisecond}, {200, 20 * time.Millisecond}} {
		b.Run(fmt.Sprintf("%d_every_%v", load.burst, load.every), func(b *testing.B) {
			r := soleRig(b, "gst-launch-1.0")
			tunnelled, gstreamer := r.startRelay(1), r.startGStreamer()
			for b.Loop() {
				ours, delay := tunnelled.load(load.burst, load.every)
				theirs, theirDelay := gstreamer.load(load.burst, load.every)
				b.ReportMetric(ours, "copies/cpu-s")
				b.ReportMetric(theirs, "gstreamer-copies/cpu-s")
				b.ReportMetric(ours/theirs, "ratio")
				b.ReportMetric(float64(delay.Microseconds()), "delay-µs")
				b.ReportMetric(float64(theirDelay.Microseconds()), "gstreamer-delay-µs")
			}
		})
	}
}

// BenchmarkHopDelay takes the delay of a hop from those through one relay and through four.
func BenchmarkHopDelay(b *testing.B) {
	r := soleRig(b)
	short, long := r.startRelay(1), r.startRelay(4)
	for b.Loop() {
		_, one := short.load(1, 2*time.Millisecond)
		_, four := long.load(1, 2*time.Millisecond)
		b.ReportMetric(float64((four-one).Microseconds())/3, "µs/hop")
	}
}

// BenchmarkTenThousandGroups reports the resident memory of a relay that has members of that many, and manages them.
func BenchmarkTenThousandGroups(b *testing.B) {
	for b.Loop() {
		r, address := soleRig(b), fmt.Sprint("127.0.0.1:", ports())
		r.writeNetwork(table("a", address, ""))
		manager := r.start("avsync-relay run net.toml --name a --http " + address).await("serving")
		var host *relay.Host
		for i, group := 0, netip.MustParseAddr("239.0.0.0"); i < 10000; i, group = i+1, group.Next() {
			if i%relay.MaxHostGroups == 0 {
				host = r.attach(address)
			}
			_ = r.listen(host, netip.AddrPortFrom(group, 5004)).Write(make([]byte, packetSize))
		}
		if s := decode[relay.Status](r, r.run("avsync-relay status --json --http "+address)); s.Branches != 10000 || s.Listed != 10000 {
			b.Fatalf("%+v", s)
		}
		b.ReportMetric(manager.peakMB(), "peak-MB")
	}
}
