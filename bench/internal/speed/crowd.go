package speed

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

// Load is what many streams cost together.
type Load struct {
	// Core is the share of one core that they take.
	Core float64
	// Bytes is the memory that the process holds from the system at the end.
	Bytes uint64
}

// Crowd plays this many streams of 20 ms G.711 for a simulated time, with up to
// 20 ms of jitter. As on a socket, each packet is parsed from new memory. The
// process is held to one core meanwhile, so collecting garbage counts too.
func Crowd(streams int, length time.Duration) (Load, error) {
	const interval = 20 * time.Millisecond
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	buffers := make([]*playout.Buffer, streams)
	for i := range buffers {
		var err error
		if buffers[i], err = playout.NewBuffer(playout.Config{}); err != nil {
			return Load{}, err
		}
	}
	random, start, played := rand.New(rand.NewPCG(1, 1)), time.Now(), 0
	for turn := range int(length / interval) {
		wire, err := rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: uint16(turn), Timestamp: uint32(160 * turn)}, Payload: make([]byte, 160)}.Marshal()
		if err != nil {
			return Load{}, err
		}
		for _, b := range buffers {
			p, now := &rtp.Packet{}, start.Add(time.Duration(turn)*interval+time.Duration(random.Int64N(int64(interval))))
			if err := p.Unmarshal(append([]byte(nil), wire...)); err != nil {
				return Load{}, err
			}
			b.Push(now, p)
			for _, ok := b.Pop(now); ok; _, ok = b.Pop(now) {
				played++
			}
		}
	}
	load := Load{Core: float64(time.Since(start)) / float64(length)}
	if sent := streams * int(length/interval); played < sent*9/10 {
		return Load{}, fmt.Errorf("only %d of %d packets were played", played, sent)
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	load.Bytes = memory.Sys - memory.HeapReleased
	runtime.KeepAlive(buffers)
	return load, nil
}
