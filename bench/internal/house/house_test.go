package house

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/playout"
)

const us = time.Microsecond

func all(p Path) func(int) (Path, Path) { return func(int) (Path, Path) { return p, p } }

func gamma(mean, deviation time.Duration, seed uint64) Path {
	draw := netsim.Delay{Mean: mean, Deviation: deviation}.Sampler(seed)
	return func(*rand.Rand) time.Duration { return draw() }
}

// farRoom puts one room at the end of other paths, and the rest on a LAN.
func farRoom(number int, down, up Path) func(int) (Path, Path) {
	return func(room int) (Path, Path) {
		if room == number {
			return down, up
		}
		return LAN, LAN
	}
}

func run(t *testing.T, cfg Config) Result {
	t.Helper()
	r, err := Run(t.Context(), cfg)
	if err != nil || len(r.Spreads) == 0 {
		t.Fatalf("nothing was heard: %v", err)
	}
	t.Logf("spread %v, 99%% within %v; delay %v; joins %v to %v, %v off; lip sync %v; gaps %.4f%%; %d alone; RTCP %.2f%%",
		Percentile(r.Spreads, 0.5), Percentile(r.Spreads, 0.99), Percentile(r.Delays, 0.5), Percentile(r.Joins, 0.5), Percentile(r.Joins, 1),
		Percentile(r.FirstOffsets, 1), Percentile(r.LipSync, 0.99), 100*r.Gaps, r.Alone, 100*r.ControlShare)
	return r
}

func TestRoomsStayInStepThroughJoinsAndDeaths(t *testing.T) {
	rooms, length := 12, 4*time.Minute
	if os.Getenv("AVSYNC_LONG") != "" {
		rooms, length = 50, 6*time.Minute
	}
	for name, tc := range map[string]struct {
		path   Path
		within time.Duration
	}{"LAN": {LAN, 200 * us}, "Wi-Fi": {WiFi, 2 * ms}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := run(t, Config{Rooms: rooms, Length: length, Path: all(tc.path), Drift: 100e-6, ControlLoss: 0.1, Turnover: 20 * time.Second, WallStep: length / 2})
			const starting = 600 // the first minute, which is a hundredth of no short run
			if Percentile(r.Spreads[starting:], 0.99) > tc.within || Percentile(r.FirstOffsets[rooms:], 1) > tc.within {
				t.Errorf("the rooms are %v apart, and one joined %v off", Percentile(r.Spreads[starting:], 0.99), Percentile(r.FirstOffsets[rooms:], 1))
			}
			if r.Alone > 0 || r.Gaps > 0.0005 || r.ControlShare > 0.0375 || Percentile(r.LipSync, 0.99) > 15*ms {
				t.Error("a room is alone, has gaps, says too much or is out of lip sync")
			}
		})
	}
}

func TestNoDeathMakesAGap(t *testing.T) {
	path := farRoom(0, gamma(30*ms, 10*ms, 1), gamma(30*ms, 10*ms, 2))
	if r := run(t, Config{Rooms: 3, Length: 2 * time.Minute, Path: path, Drift: 50e-6, Turnover: 10 * time.Second}); r.Gaps > 0.0002 {
		t.Error("there were gaps")
	}
}

// The stream queues the messages toward a far room, and not those from it.
func TestAFarRoomIsNotMisledByTheStreamsQueue(t *testing.T) {
	var spreads []time.Duration
	for seed := range uint64(12) {
		r := run(t, Config{Rooms: 3, Length: 40 * time.Second, Seed: seed, Path: farRoom(1, gamma(30*ms, 10*ms, 2*seed), gamma(30*ms, 10*ms, 2*seed+1))})
		spreads = append(spreads, Percentile(r.Spreads[100:], 0.5))
	}
	slices.Sort(spreads)
	if t.Log(spreads); Percentile(spreads, 0.5) > ms {
		t.Errorf("the far room is off by %v", spreads)
	}
}

func TestANearRoomLeadsThoughTheSenderIsUneven(t *testing.T) {
	for seed := range uint64(12) {
		path := farRoom(1, gamma(30*ms, 10*ms, 2*seed), gamma(30*ms, 10*ms, 2*seed+1))
		if r := run(t, Config{Rooms: 3, Length: 15 * time.Second, Seed: seed, Path: path, Burst: 4}); r.Leader == 1 {
			t.Errorf("with seed %d the far room leads, so the near ones have its error", seed)
		}
	}
}

func TestAnUnevenPathCostsHalfItsDifferenceUnlessClocksAgree(t *testing.T) {
	cfg := Config{Rooms: 3, Length: 30 * time.Second, Path: farRoom(1, gamma(20*ms, 0, 0), gamma(10*ms, 0, 0))}
	if spread := Percentile(run(t, cfg).Spreads, 0.5); (spread - 5*ms).Abs() > 200*us {
		t.Errorf("the rooms are %v apart", spread)
	}
	cfg.ClocksAgree = true
	if spread := Percentile(run(t, cfg).Spreads, 0.9); spread > 100*us {
		t.Errorf("with clocks that agree, the rooms are %v apart", spread)
	}
}

func TestARoomBeyondMaxDelayPlaysAlone(t *testing.T) {
	far := gamma(400*ms, ms, 1)
	r := run(t, Config{Rooms: 4, Length: 30 * time.Second, Path: farRoom(2, far, far), Playout: playout.Config{MaxDelay: 200 * ms}})
	if r.Alone != 1 || Percentile(r.Delays, 1) > 130*ms || Percentile(r.Spreads[50:], 0.9) > 200*us {
		t.Error("it has moved the others")
	}
}

func TestNonsenseMovesNobodyBeyondTheContract(t *testing.T) {
	for seed := range uint64(8) {
		random, sent := rand.New(rand.NewPCG(seed, 0)), 0
		r := run(t, Config{Rooms: 5, Length: 40 * time.Second, Seed: seed, Path: all(LAN), Playout: playout.Config{MaxDelay: 300 * ms},
			Forge: func(room int, packets []rtcp.Packet) []rtcp.Packet {
				if sent++; room == 3 && sent > 100 {
					data := packets[len(packets)-1].(*rtcp.ApplicationDefined).Data
					data[random.IntN(len(data))] = byte(random.Uint32())
				}
				return packets
			}})
		if Percentile(r.Delays, 1) > 400*ms || Percentile(r.Delays, 0) < 30*ms || r.Gaps > 0.02 {
			t.Errorf("seed %d: delays from %v to %v", seed, Percentile(r.Delays, 0), Percentile(r.Delays, 1))
		}
	}
}

// From some time on, all that one room says as the leader has the same fault.
func TestRoomsReplaceALeaderThatTalksNonsense(t *testing.T) {
	const interval, due = 2, 24 // places in the APP packet
	shift := func(by time.Duration) func([]byte) bool {
		return func(data []byte) bool {
			binary.BigEndian.PutUint32(data[due:], binary.BigEndian.Uint32(data[due:])+uint32(by.Microseconds()))
			return true
		}
	}
	spoken := 0
	for name, spoil := range map[string]func(data []byte) (sent bool){
		"too early": shift(-500 * ms),
		"too late":  shift(5 * time.Second),
		"dies after promising a message in ten minutes": func(data []byte) bool {
			data[interval], spoken = 0xff, spoken+1
			return spoken == 1
		},
	} {
		t.Run(name, func(t *testing.T) {
			faulty, led := -1, 0
			r := run(t, Config{Rooms: 5, Length: 80 * time.Second, Path: all(LAN), Drift: 100e-6, Forge: func(room int, packets []rtcp.Packet) []rtcp.Packet {
				data := packets[len(packets)-1].(*rtcp.ApplicationDefined).Data
				if leads := data[0]&1 != 0; !leads {
					return packets
				}
				if led++; led == 100 {
					faulty = room
				}
				if room == faulty && !spoil(data) {
					return nil
				}
				return packets
			}})
			if last := r.Spreads[len(r.Spreads)-100:]; r.Alone > 0 || Percentile(last, 0.9) > 200*us || r.Gaps > 0.005 {
				t.Errorf("they end %v apart", Percentile(last, 0.9))
			}
		})
	}
}
