// Package video sends simulated video over a path that loses packets and sends them again, and
// scores what a viewer would see of it.
package video

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pion/rtp"
)

// The stream is about 3 Mbit/s of VP8, as far as its packets' headers go.
const (
	frameInterval = 40 * time.Millisecond
	clockRate     = 90000
	keyInterval   = 50 // frames
	keyPackets    = 60
	meanPackets   = 12
	packetGap     = 400 * time.Microsecond
)

// Path says what happens to the stream.
type Path struct {
	// Loss is the share of packets that are lost.
	Loss float64
	// Repair is how much later each of those comes after all. At 0 none does.
	Repair time.Duration
	// Jitter is the mean of a delay that is drawn for each frame.
	Jitter time.Duration
}

// Stream is what was sent, and what arrived.
type Stream struct {
	sizes    []int // of the frames, in packets
	arrivals []arrival
}

type arrival struct {
	at     time.Duration
	packet *rtp.Packet
}

// Send returns a stream of some length as it comes over the path.
func (p Path) Send(length time.Duration, seed uint64) *Stream {
	s, random := &Stream{}, rand.New(rand.NewPCG(seed, 0))
	seq, origin, free := uint16(random.Uint32()), random.Uint32(), time.Duration(0)
	for frame := range int(length / frameInterval) {
		size := meanPackets/2 + random.IntN(meanPackets)
		if frame%keyInterval == 0 {
			size = keyPackets
		}
		s.sizes = append(s.sizes, size)
		free = max(free, captured(frame)+time.Duration(random.ExpFloat64()*float64(p.Jitter)))
		for i := range size {
			const startOfPartition = 0x10
			payload := binary.BigEndian.AppendUint32([]byte{0}, uint32(frame))
			if i == 0 {
				payload[0] = startOfPartition
			}
			timestamp := origin + uint32(captured(frame)/time.Millisecond*(clockRate/1000))
			a := arrival{free, &rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 96, SequenceNumber: seq, Timestamp: timestamp, Marker: i == size-1}, Payload: payload}}
			seq, free = seq+1, free+packetGap
			if random.Float64() >= p.Loss {
				s.arrivals = append(s.arrivals, a)
			} else if p.Repair > 0 {
				s.arrivals = append(s.arrivals, arrival{a.at + p.Repair, a.packet})
			}
		}
	}
	slices.SortStableFunc(s.arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	return s
}

func captured(frame int) time.Duration { return time.Duration(frame) * frameInterval }

// Each packet's data, behind the VP8 descriptor, is the number of its frame.
const dataSize = 4

func frameOf(data []byte) int { return int(binary.BigEndian.Uint32(data)) }
