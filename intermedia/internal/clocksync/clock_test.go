package clocksync

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/sim/netsim"
)

const ms = time.Millisecond

// learn exchanges 7 messages a second each way for 25 s, beside a stream with a packet every period, and returns the error.
func learn(seed uint64, path netsim.Delay, period time.Duration, drift float64) (miss, doubt time.Duration) {
	const length, ahead = 25 * time.Second, 3 * time.Hour
	c, draw, random := Unknown(), path.Sampler(seed), rand.New(rand.NewPCG(seed, 1))
	leader := func(t time.Duration) time.Duration { return t - ahead - time.Duration(drift*float64(t)) }
	var streamAt, last time.Duration
	for t := time.Duration(0); t < length; t += 70*ms + time.Duration(random.Int64N(int64(140*ms))) {
		for ; streamAt <= t; streamAt += period {
			last = max(last, streamAt+draw())
		}
		arrival := max(last, t+draw())
		c.Received(leader(t), arrival, arrival-last)
		last = arrival
		c.Delivered(t, leader(t+draw()))
	}
	doubt, _ = c.Doubt()
	return c.Ahead(length) - (length - leader(length)), doubt
}

func TestTheOffsetIsUnbiasedAndWithinItsDoubt(t *testing.T) {
	for name, tc := range map[string]struct {
		path         netsim.Delay
		period       time.Duration
		drift        float64
		bias, spread time.Duration
	}{
		"LAN":                {netsim.Delay{Mean: ms / 2, Deviation: ms / 5}, ms, 150e-6, ms / 50, ms / 20},
		"Wi-Fi":              {netsim.Delay{Mean: 5 * ms, Deviation: 4 * ms}, 20 * ms, -80e-6, ms / 4, ms / 2},
		"far":                {netsim.Delay{Mean: 30 * ms, Deviation: 10 * ms}, time.Hour, 0, ms / 4, ms},
		"far, with a stream": {netsim.Delay{Mean: 30 * ms, Deviation: 10 * ms}, 12 * ms, 0, ms / 2, ms},
	} {
		const trials = 60
		var sum, squares, doubts float64
		for seed := range uint64(trials) {
			miss, doubt := learn(seed, tc.path, tc.period, tc.drift)
			sum, squares, doubts = sum+float64(miss), squares+float64(miss)*float64(miss), doubts+float64(doubt)
		}
		bias, spread, doubt := time.Duration(sum/trials), time.Duration(math.Sqrt(squares/trials)), time.Duration(doubts/trials)
		t.Logf("%s: bias %v, error %v, doubt %v", name, bias, spread, doubt)
		if bias.Abs() > tc.bias || spread > tc.spread || spread > 2*doubt {
			t.Errorf("%s: the clock is not learnt well enough", name)
		}
	}
}
