package audio

import "slices"

// tape is a stretch of sound with a head that moves along it: what has been
// played is before the head, and what is yet to be is after.
type tape struct {
	channels [][]float32
	head     int
	history  int   // samples kept before the head
	origin   int64 // samples that have been trimmed off the start
}

// newTape returns a tape whose history is silent.
func newTape(channels, history int) tape {
	t := tape{channels: make([][]float32, channels), history: history, head: history}
	t.extend(history)
	return t
}

func (t *tape) len() int { return len(t.channels[0]) }

func (t *tape) pending() int { return t.len() - t.head }

// extend adds silence to the end, and returns where that starts.
func (t *tape) extend(n int) int {
	from := t.len()
	for c, x := range t.channels {
		t.channels[c] = slices.Grow(x, n)[:from+n]
		clear(t.channels[c][from:])
	}
	return from
}

// append adds interleaved samples to the end, and returns where they start.
func (t *tape) append(samples []float32) int {
	stride := len(t.channels)
	from := t.extend(len(samples) / stride)
	for c, x := range t.channels {
		for i := range x[from:] {
			x[from+i] = samples[i*stride+c]
		}
	}
	return from
}

// trim forgets old history, once there is enough of it to be worth the copying.
func (t *tape) trim() {
	if extra := t.head - t.history; extra > t.history {
		for c, x := range t.channels {
			t.channels[c] = x[:copy(x, x[extra:])]
		}
		t.head -= extra
		t.origin += int64(extra)
	}
}

// splice makes the tape go on from at+jump instead of at, with a cross-fade of
// the given length. A jump back repeats sound, and one ahead removes it.
func (t *tape) splice(at, jump, fade int) {
	end := t.len()
	if jump < 0 {
		t.extend(-jump)
	}
	for c, x := range t.channels {
		// Each order reads every sample before it is overwritten.
		mix := func(i int) { x[at+i] += (x[at+jump+i] - x[at+i]) * float32(i+1) / float32(fade+1) }
		if jump < 0 {
			copy(x[at+fade:], x[at+fade+jump:end])
			for i := fade - 1; i >= 0; i-- {
				mix(i)
			}
			continue
		}
		for i := range fade {
			mix(i)
		}
		copy(x[at+fade:], x[at+fade+jump:])
		t.channels[c] = x[:end-jump]
	}
}

// loudest returns the channel with the most power in a range, and that power.
// A sum of the channels would not do to stand for them, as they can cancel.
func (t *tape) loudest(from, to int) (channel []float32, power float32) {
	channel = t.channels[0]
	for _, x := range t.channels {
		if p := dot(x[from:to], x[from:to]) / float32(to-from); p > power {
			channel, power = x, p
		}
	}
	return channel, power
}

// dot keeps four sums, so that each addition need not wait for the last.
func dot(a, b []float32) float32 {
	var s0, s1, s2, s3 float32
	b = b[:len(a)]
	i := 0
	for ; i+4 <= len(a); i += 4 {
		a, b := (*[4]float32)(a[i:i+4]), (*[4]float32)(b[i:i+4])
		s0 += a[0] * b[0]
		s1 += a[1] * b[1]
		s2 += a[2] * b[2]
		s3 += a[3] * b[3]
	}
	for ; i < len(a); i++ {
		s0 += a[i] * b[i]
	}
	return s0 + s1 + s2 + s3
}
