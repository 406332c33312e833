package trace

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/avsync/avsync/internal/sim/netsim"
)

// Effect is one thing that a path does to the packets that cross it.
type Effect func(packets []Packet, random *rand.Rand)

// Generate returns a trace with a packet every step, to which each effect has
// been applied in turn. The same seed gives the same trace.
func Generate(name string, length, step time.Duration, seed uint64, effects ...Effect) Trace {
	t := Trace{Name: name, Packets: make([]Packet, length/step)}
	for i := range t.Packets {
		send := time.Duration(i) * step
		t.Packets[i] = Packet{Seq: int64(i), Send: send, Recv: send}
	}
	for i, effect := range effects {
		effect(t.Packets, rand.New(rand.NewPCG(seed, uint64(i))))
	}
	return t
}

// delay adds to each packet's delay, in the order sent.
func delay(packets []Packet, extra func(Packet) time.Duration) {
	for i, p := range packets {
		if !p.Lost() {
			packets[i].Recv += extra(p).Round(time.Microsecond)
		}
	}
}

func exponential(random *rand.Rand, mean time.Duration) time.Duration {
	return time.Duration(random.ExpFloat64() * float64(mean))
}

// Gamma adds independent delays from a gamma distribution.
func Gamma(mean, deviation time.Duration) Effect {
	return func(packets []Packet, random *rand.Rand) {
		draw := netsim.Delay{Mean: mean, Deviation: deviation}.Sampler(random.Uint64())
		delay(packets, func(Packet) time.Duration { return draw() })
	}
}

// HeavyTail adds independent delays of up to 10 s from a Pareto distribution
// that starts at 0. The lower the shape, the heavier the tail.
func HeavyTail(scale time.Duration, shape float64) Effect {
	return func(packets []Packet, random *rand.Rand) {
		delay(packets, func(Packet) time.Duration {
			return time.Duration(min(float64(scale)*(math.Pow(1-random.Float64(), -1/shape)-1), float64(10*time.Second)))
		})
	}
}

// Spikes stalls the path at random, for exponentially distributed times with
// the given mean. What piled up then drains at speed times real time.
func Spikes(every, mean time.Duration, speed float64) Effect {
	return func(packets []Packet, random *rand.Rand) {
		next := exponential(random, every)
		var start, end time.Duration // of the latest stall
		delay(packets, func(p Packet) time.Duration {
			free := end + time.Duration(float64(p.Send-start)/speed)
			if p.Send >= next {
				start, end = p.Send, max(free, p.Send)+exponential(random, mean)
				next, free = p.Send+exponential(random, every), end
			}
			return max(free-p.Recv, 0)
		})
	}
}

// Steps adds a delay of up to most, which is drawn again at each period, as
// when a route or a satellite changes.
func Steps(period, most time.Duration) Effect {
	return func(packets []Packet, random *rand.Rand) {
		var next, level time.Duration
		delay(packets, func(p Packet) time.Duration {
			if p.Send >= next {
				next, level = next+period, time.Duration(random.Float64()*float64(most))
			}
			return level
		})
	}
}

// Drift makes the sender's clock run slow by this many parts per million, which
// shows as a delay that grows. A negative one is a fast clock.
func Drift(ppm float64) Effect {
	return func(packets []Packet, _ *rand.Rand) {
		delay(packets, func(p Packet) time.Duration { return time.Duration(float64(p.Send) * ppm / 1e6) })
	}
}

// BurstyLoss loses a share of the packets, in runs of the given mean length
// (Gilbert's model).
func BurstyLoss(share, run float64) Effect {
	return func(packets []Packet, random *rand.Rand) {
		losing := false
		for i := range packets {
			if losing {
				losing = random.Float64() >= 1/run
			} else {
				losing = random.Float64() < share/(1-share)/run
			}
			if losing {
				packets[i].Recv = Never
			}
		}
	}
}

// InOrder holds each packet behind those sent before it, as one queue does.
func InOrder(packets []Packet, _ *rand.Rand) {
	last := Never
	for i, p := range packets {
		if !p.Lost() {
			last = max(last, p.Recv)
			packets[i].Recv = last
		}
	}
}

// During applies an effect to the packets sent from one time until another.
func During(from, until time.Duration, effect Effect) Effect {
	return func(packets []Packet, random *rand.Rand) {
		for len(packets) > 0 && packets[0].Send < from {
			packets = packets[1:]
		}
		n := 0
		for n < len(packets) && packets[n].Send < until {
			n++
		}
		effect(packets[:n], random)
	}
}
