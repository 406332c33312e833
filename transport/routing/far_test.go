package routing_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/sim/network"
	"github.com/avsync/avsync/transport/internal/trial"
	"github.com/avsync/avsync/transport/routing"
)

// TestFarMovesLoseNothing has round trips of up to 400 ms to the relays, and more between them. The host sends to two groups, and joins from none to both.
func TestFarMovesLoseNothing(t *testing.T) {
	for _, mode := range routing.Modes() {
		for _, how := range []string{"foreseen", "unforeseen", "silent", "readdressed"} {
			for joined, longest := range []time.Duration{120 * ms, 5 * ms, 120 * ms} {
				t.Run(fmt.Sprint(mode, "/", how, "/", joined), func(t *testing.T) {
					g, random := topology.Waxman(12, 3), rand.New(rand.NewPCG(3, 3))
					tr := trial.New(t, g, network.Config{Network: trial.By(mode), Cores: trial.All(g)[:4], Managers: []int{0}, Longest: longest})
					tr.Run(3 * sec)
					m, silent := tr.Host(trial.Groups[0], 1), -1
					m.SetGroups(trial.Groups[:joined]...)
					m.Delay = func(relay int) time.Duration {
						if relay == silent {
							return -1
						}
						return []time.Duration{ms, 200 * ms, 50 * ms}[relay%3]
					}
					var toHost, fromHost []func(...int) int
					for _, group := range trial.Groups {
						tr.Join(7, group)
						tr.Run(4 * sec)
						toHost, fromHost = append(toHost, tr.Stream(20*ms, tr.From(9, group))), append(fromHost, tr.Stream(20*ms, func(p []byte) { m.Send(group, p) }))
					}
					for i := range 8 {
						from, _ := m.Relay()
						to := (from + 1 + random.IntN(len(g.Nodes)-1)) % len(g.Nodes)
						switch silent = -1; how {
						case "foreseen":
							m.SetRelays(from, to)
							m.Move(to)
						case "unforeseen":
							m.SetRelays(to)
						case "silent":
							m.SetRelays(from, to)
							tr.Run(sec)
							silent = from
						default:
							m.Addr = netip.AddrPortFrom(m.Addr.Addr(), uint16(100+i))
						}
						tr.Run(4 * sec)
					}
					for i := range trial.Groups {
						if missed, unheard := toHost[i](m.Key), fromHost[i](7); missed > 0 && i < joined || unheard > 0 {
							t.Errorf("%d packets to the host were lost, and %d from it", missed, unheard)
						}
					}
				})
			}
		}
	}
}
