package playout

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pion/rtp"
)

// faults are what a sender and a network do to a stream.
type faults struct {
	loss, duplicates, reordering float64 // shares of packets
	jumps                        int
}

// origin is where a packet stood in the stream as it was sent.
type origin struct {
	index int
	at    time.Duration // of its arrival
}

// afflict returns what arrives of a stream whose frames have size packets, and
// where each packet came from. The numbers wrap on the way.
func (f faults) afflict(rng *rand.Rand, sent []arrival, size int) (in []arrival, origins map[*rtp.Packet]origin) {
	seq, timestamp := -uint16(rng.IntN(len(sent))), -sent[rng.IntN(len(sent))].Timestamp
	origins = map[*rtp.Packet]origin{}
	frames := len(sent) / size
	for i, a := range sent {
		if i > 0 && i%(size*(frames/(f.jumps+1)+1)) == 0 {
			which := 1 + rng.IntN(3)
			if which&1 != 0 {
				seq += uint16(5000 + rng.IntN(55000))
			}
			if which&2 != 0 {
				timestamp += 1<<24 + rng.Uint32N(1<<32-1<<25)
			}
		}
		copies := 1
		if rng.Float64() < f.duplicates {
			copies += 1 + rng.IntN(2)
		}
		for range copies {
			if rng.Float64() < f.loss {
				continue
			}
			p, at := a.Clone(), a.at+time.Duration(i%size)*time.Microsecond
			p.SequenceNumber, p.Timestamp = p.SequenceNumber+seq, p.Timestamp+timestamp
			if rng.Float64() < f.reordering {
				at += time.Duration(rng.Int64N(int64(150 * ms)))
			}
			in, origins[p] = append(in, arrival{at, p}), origin{i, at}
		}
	}
	return in, origins
}

// TestProperties adds to the checks in play, which include that every packet is
// counted once at every step, those that need to know what was sent.
func TestProperties(t *testing.T) {
	for _, policy := range []Policy{PBC, PBC1998} {
		for name, kind := range map[string]Kind{"audio": Audio, "video": Video} {
			for seed := range uint64(150) {
				t.Run(fmt.Sprintf("%s/%s/%d", policy, name, seed), func(t *testing.T) {
					checkProperties(t, Config{Policy: policy, Kind: kind}, rand.New(rand.NewPCG(seed, 0)))
				})
			}
		}
	}
}

func checkProperties(t *testing.T, cfg Config, rng *rand.Rand) {
	t.Helper()
	share := func() float64 { return []float64{0, 0.02, 0.2}[rng.IntN(3)] }
	f, hold := faults{share(), share(), share(), rng.IntN(3)}, time.Duration(rng.IntN(3))*100*ms
	size, sent := 1, audio(300, 0, 0)
	if cfg.Kind == Video {
		size = 1 + rng.IntN(4)
		if sent = video(150, size); rng.IntN(2) == 0 {
			cfg.FrameStart = firstByteZero
		}
	}
	in, origins := f.afflict(rng, sent, size)
	out, s := play(t, cfg, hold, in)
	t.Logf("%+v, hold %v, %d packets a frame: %+v", f, hold, size, s)

	last := -1
	for _, frame := range out {
		for i, p := range frame.Packets {
			o := origins[p]
			switch {
			case o.index <= last:
				t.Fatalf("packet %d left after packet %d", o.index, last)
			case frame.at < o.at:
				t.Fatalf("packet %d left at %v, and arrived at %v", o.index, frame.at, o.at)
			case i > 0 && o.index != last+1:
				t.Fatalf("a frame has a hole before packet %d", o.index)
			}
			last = o.index
		}
		if cfg.FrameStart != nil && len(frame.Packets) != size {
			t.Fatalf("the frame that ends with packet %d has %d packets", last, len(frame.Packets))
		}
	}
	if s.Packets != len(in) || s.Frames != len(out) || s.Lost < 0 {
		t.Errorf("%d packets came and %d frames left", len(in), len(out))
	}
	if last < len(sent)*9/10 {
		t.Errorf("nothing left after packet %d of %d", last, len(sent))
	}
	if f.loss == 0 && f.reordering == 0 && (s.Played != len(sent) || s.Lost != 0 || s.Jumps != f.jumps) {
		t.Errorf("%d packets were sent, and all came in order", len(sent))
	}
}
