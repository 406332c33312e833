package report

import (
	"math"
	"strconv"
)

// Axis is one axis of a chart. It covers the chart's values.
type Axis struct {
	// Label names the quantity and its unit. A chart whose X has none has no axes.
	Label string
	// Log spaces the axis by ratio. Values under Floor are then drawn there.
	Log   bool
	Floor float64
	// FromZero makes a linear axis include 0.
	FromZero bool
}

// scale maps values to pixels.
type scale struct {
	Axis
	low, high float64 // after any logarithm
	from, to  int
}

type tick struct {
	At    int
	Label string
}

func (a Axis) space(v float64) float64 {
	if a.Log {
		return math.Log10(max(v, a.Floor, 1e-9))
	}
	return v
}

func (a Axis) fit(series []Series, value func(Point) float64, from, to int) scale {
	s := scale{Axis: a, low: math.Inf(1), high: math.Inf(-1), from: from, to: to}
	for _, one := range series {
		for _, p := range one.Points {
			if v := a.space(value(p)); !math.IsNaN(v) && !math.IsInf(v, 0) {
				s.low, s.high = min(s.low, v), max(s.high, v)
			}
		}
	}
	if s.low > s.high {
		s.low, s.high = 0, 1
	}
	if a.FromZero && !a.Log {
		s.low, s.high = min(s.low, 0), max(s.high, 0)
	}
	pad := (s.high - s.low) / 40
	if pad <= math.Abs(s.high)*1e-9 {
		pad = max(math.Abs(s.high)/10, 0.5)
	}
	s.low, s.high = s.low-pad, s.high+pad
	return s
}

func (s scale) at(v float64) int {
	return s.from + int(math.Round((s.space(v)-s.low)/(s.high-s.low)*float64(s.to-s.from)))
}

// ticks returns a handful of round values.
func (s scale) ticks() (ticks []tick) {
	add := func(v float64) {
		rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 11, 64), 64)
		ticks = append(ticks, tick{s.at(v), strconv.FormatFloat(rounded+0, 'f', -1, 64)})
	}
	low, high := s.low, s.high
	if s.Log {
		low, high = math.Pow(10, low), math.Pow(10, high)
	}
	if decades := s.high - s.low; s.Log && decades >= 1 {
		for power := math.Floor(s.low); power <= s.high; power++ {
			for _, digit := range []float64{1, 2, 5} {
				if v := digit * math.Pow(10, power); v >= low && v <= high && (digit == 1 || decades < 3) {
					add(v)
				}
			}
		}
		return ticks
	}
	step := math.Pow(10, math.Floor(math.Log10((high-low)/8)))
	for _, times := range []float64{2, 2.5, 2} {
		if (high-low)/step > 8 {
			step *= times
		}
	}
	for i := math.Ceil(low / step); i*step <= high; i++ {
		add(i * step)
	}
	return ticks
}
