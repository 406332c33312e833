package transport

import "slices"

// maxReorderDepth is the most frames that H.264 lets a decoder hold back.
const maxReorderDepth = 16

// decodeTimes recovers when video frames were due to be sent. With B-frames
// that is not their timestamp: frames leave at an even pace while their
// timestamps jump about. The nth frame is sent at the nth smallest timestamp,
// less a constant, so holding a few timestamps back sorts them out.
type decodeTimes struct {
	started   bool
	timestamp int64   // of the current frame
	current   int64   // its decode time
	held      []int64 // sorted; empty for a stream without B-frames
}

// next takes the timestamp of the next packet in sequence order and returns its
// decode time. When it finds frames to be reordered more deeply than it knew,
// deeper is set, and the earlier results were wrong.
func (d *decodeTimes) next(timestamp int64) (decodeTime int64, deeper bool) {
	if d.started && timestamp == d.timestamp {
		return d.current, false
	}
	deeper = d.started && timestamp < d.current && len(d.held) < maxReorderDepth
	if deeper {
		d.hold(d.current)
	}
	d.hold(timestamp)
	d.started, d.timestamp, d.current = true, timestamp, d.held[0]
	d.held = slices.Delete(d.held, 0, 1)
	return d.current, deeper
}

func (d *decodeTimes) hold(timestamp int64) {
	i, _ := slices.BinarySearch(d.held, timestamp)
	d.held = slices.Insert(d.held, i, timestamp)
}

func (d *decodeTimes) reorders() bool { return len(d.held) > 0 }
