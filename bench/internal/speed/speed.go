// Package speed measures the cost of the playout buffer, beside pion's.
package speed

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pion/interceptor/pkg/jitterbuffer"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

// Workload pushes n more packets into a buffer that is in its steady state, and
// pops as many. It returns how long that took.
type Workload func(n int) (time.Duration, error)

// source makes packets of Opus without allocating, by using each again once it has left the buffer.
type source struct {
	packets []rtp.Packet // the length is a power of two
	ticks   uint32
	sent    int
}

const clockRate = 48000

func newSource(held int, interval time.Duration) *source {
	size := 1
	for size < 2*held {
		size *= 2
	}
	s, payload := &source{packets: make([]rtp.Packet, size), ticks: uint32(interval * clockRate / time.Second)}, make([]byte, 160)
	for i := range s.packets {
		s.packets[i] = rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 111}, Payload: payload}
	}
	return s
}

func (s *source) next() *rtp.Packet {
	p := &s.packets[s.sent&(len(s.packets)-1)]
	p.SequenceNumber, p.Timestamp = uint16(s.sent), uint32(s.sent)*s.ticks
	s.sent++
	return p
}

// Ours returns the workload of a [playout.Buffer] that holds about this many
// packets of 20 ms, which come with up to 4 ms of jitter.
func Ours(held int) (Workload, error) {
	const interval = 20 * time.Millisecond
	buffer, err := playout.NewBuffer(playout.Config{ClockRate: clockRate, MinDelay: time.Duration(held) * interval})
	if err != nil {
		return nil, err
	}
	var arrivals [1024]time.Time
	packets, random, epoch, popped := newSource(held, interval), rand.New(rand.NewPCG(1, 1)), time.Now(), 0
	run := func(n int) (took time.Duration, _ error) {
		for ; n > 0; n -= len(arrivals) {
			batch := arrivals[:min(n, len(arrivals))]
			for i := range batch {
				batch[i] = epoch.Add(time.Duration(packets.sent+i)*interval + time.Duration(random.Int64N(int64(4*time.Millisecond))))
			}
			start := time.Now()
			for _, now := range batch {
				buffer.Push(now, packets.next())
				if _, ok := buffer.Pop(now); ok {
					popped++
				}
			}
			took += time.Since(start)
		}
		if inside := packets.sent - popped; inside < held || inside > held+held/8+2 {
			return 0, fmt.Errorf("the buffer kept %d packets, and not about %d", inside, held)
		}
		return took, nil
	}
	_, err = run(2*held + 1000)
	return run, err
}

// Pion returns the workload of a pion jitter buffer that holds this many packets.
func Pion(held int) Workload {
	buffer, packets := jitterbuffer.New(jitterbuffer.WithMinimumPacketCount(uint16(held))), newSource(held, 20*time.Millisecond)
	for range held {
		buffer.Push(packets.next())
	}
	return func(n int) (time.Duration, error) {
		start := time.Now()
		for range n {
			buffer.Push(packets.next())
			if _, err := buffer.Pop(); err != nil {
				return 0, fmt.Errorf("pion's buffer: %w", err)
			}
		}
		return time.Since(start), nil
	}
}
