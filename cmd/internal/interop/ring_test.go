package interop

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/transport"
	"github.com/avsync/avsync/transport/relay"
)

var streamGroup = netip.MustParseAddrPort(group + ":5004")

func (r rig) attach(addresses ...string) *relay.Host {
	r.Helper()
	key, err := relay.ReadKey(filepath.Join(r.dir, "member.key"))
	if err != nil {
		r.Fatal(err)
	}
	cfg := relay.HostConfig{Key: key}
	for _, address := range addresses {
		cfg.Relays = append(cfg.Relays, netip.MustParseAddrPort(address))
	}
	h, err := relay.Attach(r.Context(), cfg)
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = h.Close() })
	return h
}

func (r rig) listen(network transport.Network, addr netip.AddrPort) transport.Socket {
	r.Helper()
	s, err := network.Listen(addr, transport.Config{})
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = s.Close() })
	return s
}

// ring starts relays in a ring whose core is number 1. Each serves HTTP on the port of its links.
func (r rig) ring(size int, managers [2]int) (relays []*process, address func(int) string) {
	r.Helper()
	base, tables := ports(), ""
	for range size / 4 {
		ports()
	}
	address = func(i int) string { return loopback(base + i).String() }
	for i := range size {
		roles := map[int]string{1: "'core'", managers[0]: "'manager'", managers[1]: "'manager'"}[i]
		tables += table(fmt.Sprint(i), address(i), fmt.Sprintf("links = ['%d']\nroles = [%s]", (i+1)%size, roles))
	}
	r.writeNetwork(tables)
	for i := range size {
		relays = append(relays, r.start(fmt.Sprintf("avsync-relay run net.toml --name %d --http %s", i, address(i))).await("serving"))
	}
	r.until("the ring is closed", func() bool {
		s := decode[relay.Status](r, r.run("avsync-relay status --json --http "+address(size-1)))
		return s.Reachable == size && s.Uptime > 1
	})
	return relays, address
}

// path waits for the tree to join two relays, and returns its way from one to the other.
// That may be the long way round, as a link costs its round trip, and the first can be slow.
func (r rig) path(http string, from, to int) (path []int) {
	r.Helper()
	r.until("the tree is made", func() bool {
		parents := map[string]string{}
		for _, h := range decode[relay.Trace](r, r.run("avsync-relay trace "+group+" --json --http "+http)).Hops {
			if h.OnTree {
				parents[h.Name] = h.Parent
			}
		}
		toRoot := func(start int) (way []int) {
			for n, err := start, error(nil); err == nil && !slices.Contains(way, n); n, err = strconv.Atoi(parents[fmt.Sprint(n)]) {
				way = append(way, n)
			}
			return way
		}
		up, down := toRoot(from), toRoot(to)
		slices.Reverse(down)
		for i, n := range up {
			if j := slices.Index(down, n); j >= 0 {
				path = slices.Concat(up[:i], down[j:])
				return true
			}
		}
		return false
	})
	return path
}

// TestRingOutlastsAKilledRelay is not run beside other tests, as a relay that is starved is taken for dead.
func TestRingOutlastsAKilledRelay(t *testing.T) {
	const transit = -1 // the relay before the receiver's
	for name, tc := range map[string]struct {
		victim   int
		signal   syscall.Signal
		managers [2]int
	}{
		"the core": {1, syscall.SIGKILL, [2]int{6, 7}}, "a transit relay": {transit, syscall.SIGKILL, [2]int{6, 7}},
		"the manager": {6, syscall.SIGKILL, [2]int{6, 7}}, "a reload": {transit, syscall.SIGHUP, [2]int{6, 7}},
		"the sender's": {0, syscall.SIGKILL, [2]int{6, 7}}, "the receiver's, which manages": {3, syscall.SIGKILL, [2]int{3, 7}},
	} {
		t.Run(name, func(t *testing.T) {
			const count, interval = 100, 20 * time.Millisecond
			r := soleRig(t)
			relays, address := r.ring(10, tc.managers)
			from, to := r.listen(r.attach(address(0), address(9)), streamGroup), r.listen(r.attach(address(3), address(4)), streamGroup)
			path := r.path(address(0), 0, 3)
			if tc.victim == transit {
				tc.victim = path[len(path)-2]
			}
			cut := tc.signal == syscall.SIGKILL && slices.Contains(path, tc.victim)

			start := time.Now()
			go func() {
				for i := uint16(0); from.Write(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(nil, i), uint64(time.Since(start)))) == nil; i++ {
					if time.Sleep(interval); i == 25 {
						_ = relays[tc.victim].cmd.Process.Signal(tc.signal)
					}
				}
			}()
			defer time.AfterFunc(30*time.Second, func() { _ = to.Close() }).Stop()
			received, missing, repaired, longest := map[uint16]bool{}, count, 0, time.Duration(0)
			for buf := make([]byte, 10); missing > 0; {
				d, err := to.Read(buf)
				if err != nil {
					t.Fatalf("%v of the stream never came", time.Duration(missing)*interval)
				}
				number := binary.BigEndian.Uint16(buf)
				if received[number] {
					t.Fatalf("packet %d came twice", number)
				}
				if received[number] = true; number < count {
					missing--
				}
				if longest = max(longest, d.Arrival.Sub(start)-time.Duration(binary.BigEndian.Uint64(buf[2:]))); d.Repaired {
					repaired++
				}
			}
			if t.Logf("by %v, %d packets were repaired, and the latest took %v", path, repaired, longest); cut && repaired == 0 {
				t.Error("none is marked as repaired")
			}
			if tc.signal == syscall.SIGHUP {
				relays[tc.victim].await("configuration reloaded")
			}
		})
	}
}

// TestAReceiverWithTimeToSparePlaysAllOfAnOutage kills each relay of a ring in turn. The receiver's is the manager.
func TestAReceiverWithTimeToSparePlaysAllOfAnOutage(t *testing.T) {
	if os.Getenv("AVSYNC_LONG") == "" {
		t.Skip("set AVSYNC_LONG=1")
	}
	const size, key = 6, " --key-file member.key"
	for victim := range size {
		t.Run(fmt.Sprint(victim), func(t *testing.T) {
			r := soleRig(t)
			relays, address := r.ring(size, [2]int{3, 5})
			send := r.start(fmt.Sprintf("avsync-send --loop --to %v --sdp in.sdp --relay %s --relay %s", streamGroup, address(0), address(5)) + key)
			r.until("the sender has described its streams", func() bool {
				file, err := os.Stat(filepath.Join(r.dir, "in.sdp"))
				return err == nil && file.Size() > 0
			})
			receive := r.start(fmt.Sprintf("avsync-recv in.sdp --mute --min-delay 1.5s --duration 8s --report out.json --relay %s --relay %s", address(3), address(4)) + key)
			time.Sleep(4 * time.Second)
			_ = relays[victim].cmd.Process.Signal(syscall.SIGKILL)
			receive.wait()
			send.interrupt()
			streams := decode[receiver.Report](r, r.run("cat out.json")).Streams
			if len(streams) != 2 {
				t.Fatalf("%+v", streams)
			}
			for _, s := range streams {
				if t.Logf("%s: %d packets, %d out of order", s.Kind, s.Packets, s.Reordered); !s.Sending || s.Lost != 0 || s.LateFrames+s.Incomplete+s.Duplicates+s.Jumps > 0 {
					t.Errorf("%+v", s)
				}
			}
		})
	}
}
