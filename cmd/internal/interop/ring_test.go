package interop

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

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

// TestRingOutlastsAKilledRelay is not run beside other tests, as a relay that is starved is taken for dead.
func TestRingOutlastsAKilledRelay(t *testing.T) {
	for name, tc := range map[string]struct {
		victim   int
		signal   syscall.Signal
		onTree   bool
		managers [2]int
	}{
		"the core": {1, syscall.SIGKILL, true, [2]int{6, 7}}, "a transit relay": {2, syscall.SIGKILL, true, [2]int{6, 7}},
		"the manager": {6, syscall.SIGKILL, false, [2]int{6, 7}}, "a reload": {2, syscall.SIGHUP, false, [2]int{6, 7}},
		"the sender's": {0, syscall.SIGKILL, true, [2]int{6, 7}}, "the receiver's, which manages": {3, syscall.SIGKILL, true, [2]int{3, 7}},
	} {
		t.Run(name, func(t *testing.T) {
			const size, count, interval = 10, 100, 20 * time.Millisecond
			r, base, tables := soleRig(t), ports(), ""
			_, _, _, _ = ports(), ports(), ports(), ports()
			address := func(i int) string { return fmt.Sprint("127.0.0.1:", base+i) }
			for i := range size {
				roles := map[int]string{1: "'core'", tc.managers[0]: "'manager'", tc.managers[1]: "'manager'"}[i]
				tables += table(fmt.Sprint(i), address(i), fmt.Sprintf("links = ['%d']\nroles = [%s]", (i+1)%size, roles))
			}
			r.writeNetwork(tables)
			var relays []*process
			for i := range size {
				relays = append(relays, r.start(fmt.Sprintf("avsync-relay run net.toml --name %d --http %s", i, address(i))).await("serving"))
			}
			r.until("the ring is closed", func() bool {
				s := decode[relay.Status](r, r.run("avsync-relay status --json --http "+address(6)))
				return s.Reachable == size && s.Uptime > 1
			})
			from, to := r.listen(r.attach(address(0), address(9)), streamGroup), r.listen(r.attach(address(3), address(4)), streamGroup)
			r.until("the tree is made", func() bool {
				hops := decode[relay.Trace](r, r.run("avsync-relay trace "+group+" --json --http "+address(0))).Hops
				return slices.ContainsFunc(hops, func(h relay.Hop) bool { return h.Name == "3" && h.OnTree })
			})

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
			if t.Logf("%d packets were repaired, and the latest took %v", repaired, longest); tc.onTree && repaired == 0 {
				t.Error("none is marked as repaired")
			}
			if tc.signal == syscall.SIGHUP {
				relays[tc.victim].await("configuration reloaded")
			}
		})
	}
}
