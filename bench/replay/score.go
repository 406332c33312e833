package replay

import (
	"time"
)

// Score rates a schedule.
type Score struct {
	// Delay is the mean time from sending to playing, in milliseconds.
	Delay float64
	// Late is the percentage of packets that arrived and were not played.
	Late float64
	// Wasted is the percentage that were not played although they were less
	// than 300 ms slower than the fastest.
	Wasted float64
	// Shift is half the total movement of the delay, as a percentage of the
	// trace's length: the sound that must be invented or cut to follow it.
	Shift float64
	// Penalty is the points of the E-model's R factor that are lost, from 0 to
	// 93.2. Each 10 s is rated on its delay and on its sound that was lost, late
	// or shifted, and the ratings are averaged.
	Penalty float64
}

const (
	ratingWindow = 10 * time.Second
	useful       = 300 * time.Millisecond
)

// window is the part of a schedule that is rated at once.
type window struct {
	packets, played int
	shift           time.Duration
	delayPenalty    float64 // summed over the packets played
}

// delayPenalty is Cole and Rosenbluth's fit to the E-model, with 100 ms added
// for capture, codec and output.
func delayPenalty(delay time.Duration) float64 {
	mouthToEar := millis(delay) + 100
	return 0.024*mouthToEar + 0.11*max(mouthToEar-177.3, 0)
}

func (w window) penalty() float64 {
	if w.packets == 0 {
		return 0
	}
	const robustness = 25.1 // Bpl of G.711 with concealment (ITU-T G.113)
	harm := 100 * min(1-float64(w.played)/float64(w.packets)+float64(w.shift)/float64(ratingWindow), 1)
	return min(w.delayPenalty/float64(max(w.played, 1))+95*harm/(harm+robustness), 93.2)
}

// Score rates the schedule.
func (s Schedule) Score() Score {
	var (
		score           Score
		w               window
		played          int
		last, shift     time.Duration
		offset, fastest = s.ClockOffset(), s.Fastest()
	)
	for i, p := range s.Packets {
		if i > 0 && p.Send/ratingWindow != s.Packets[i-1].Send/ratingWindow {
			score.Penalty += float64(w.packets) * w.penalty()
			w = window{}
		}
		w.packets++
		delay, ok := s.Delay(i)
		if !ok {
			if !p.Lost() {
				score.Late++
			}
			if !p.Lost() && p.Delay()-fastest < useful {
				score.Wasted++
			}
			continue
		}
		if played++; played > 1 {
			move := (delay - last).Abs() / 2
			w.shift, shift = w.shift+move, shift+move
		}
		last = delay
		w.played++
		w.delayPenalty += delayPenalty(delay - offset)
		score.Delay += millis(delay - offset)
	}
	n := float64(max(len(s.Packets), 1))
	return Score{
		Delay:   score.Delay / float64(max(played, 1)),
		Late:    100 * score.Late / n,
		Wasted:  100 * score.Wasted / n,
		Shift:   100 * float64(shift) / float64(max(s.Length(), 1)),
		Penalty: (score.Penalty + float64(w.packets)*w.penalty()) / n,
	}
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
