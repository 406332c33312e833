package diagnosis

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// Cause is the main thing that was wrong with a stream.
type Cause string

// The causes.
const (
	Clean            Cause = "clean"
	Congestion       Cause = "congestion"
	RandomLoss       Cause = "random loss"
	BurstyLoss       Cause = "bursty loss"
	Jitter           Cause = "jitter"
	Stalls           Cause = "stalls"
	SenderClock      Cause = "sender's clock"
	SenderPace       Cause = "sender's pace"
	WrongDescription Cause = "wrong description"
	Encryption       Cause = "encryption"
)

// Less than these is not worth naming.
const (
	leastLoss    = 0.005
	leastStalled = 0.002 // of the call's time
	leastQueue   = 60 * ms
	leastQueued  = 1500 * ms
	leastSpread  = 25 * ms  // twice that where the sender's own timing is coarse, as a picture's is
	leastDelay   = 150 * ms // ITU-T G.114
	leastDrift   = 250e-6
	leastBurst   = 1.5
	// A sender is out of pace if it is faster than fastPace, or steadily slower than slowPace.
	fastPace, slowPace = 1.02, 0.75
)

// Facts are what the receiver knows of a stream, and its packets' numbers do not show.
type Facts struct {
	Video bool
	// Muxed is set for sound in the codecs of cameras and files, which leaves when the next picture does.
	Muxed     bool
	Encrypted bool
	// Misdescribed, unless it is empty, says how the stream differs from its description.
	Misdescribed string
	// Unplayed is the share of what arrived that the buffer or the decoder had to drop, and Late the part of it that came too late.
	Unplayed, Late float64
	// Delay is how long the fastest frames wait in the buffer.
	Delay time.Duration
}

// Verdict is a stream's diagnosis.
type Verdict struct {
	Cause Cause `json:"cause"`
	// Score is an estimate of the mean opinion score, from 1 to 4.4.
	Score float64 `json:"score"`
	// Lost is the percentage of packets that never came.
	Lost float64 `json:"lost_percent"`
	// From and To are when the cause was at work, in seconds.
	From    float64 `json:"from_s"`
	To      float64 `json:"to_s"`
	Finding string  `json:"finding"`
	Advice  string  `json:"advice"`

	Baseline Baseline `json:"-"`
}

// String returns the verdict as sentences.
func (v Verdict) String() string {
	initial := min(len(v.Cause), 1)
	cause := strings.ToUpper(string(v.Cause[:initial])) + string(v.Cause[initial:])
	text := fmt.Sprintf("%s. Call score %.1f of 5, %.1f%% lost. %s", cause, v.Score, v.Lost, v.Finding)
	if v.Advice == "" {
		return text
	}
	return text + " " + v.Advice
}

// finding is a cause that was at work, and the points of the E-model that it cost.
type finding struct {
	cause        Cause
	points       float64
	from, to     time.Duration
	text, advice string
}

// call is a trace with what all the findings need of it.
type call struct {
	*Trace
	*transits // of its frames, or of its batches if the sender gathers its sound
	Facts
	gathered time.Duration // how long some sound waits at the sender
	periods  []period
	length   time.Duration
	spread   time.Duration // in the median slice
	slope    float64
	straight bool
	baseline Baseline
}

// Diagnose returns the verdict on the stream so far.
func (t *Trace) Diagnose(facts Facts) Verdict {
	c := call{Trace: t, transits: &t.frames, Facts: facts}
	if t.batches.explain(&t.frames) {
		c.transits, c.gathered = &t.batches.transits, t.batches.wait()
	}
	c.periods, c.length = c.timeline.timed(), max(c.arrival-c.first, ms)
	c.spread = c.spreadAt(0.5)
	c.slope, c.straight = trend(c.periods, 5*ms+c.spread/2)
	c.baseline = under(c.periods, drift(c.slope, c.straight))

	queue := c.queue()
	main := c.overriding()
	if main.cause == "" {
		main = slices.MaxFunc([]finding{
			c.throughout(Clean, 0, "Packets came in time.", ""),
			c.congestion(queue), c.loss(queue), c.stalled(), c.paused(), c.jittery(queue), c.clock(), c.gathering(leastDelay),
		}, func(a, b finding) int { return cmp.Compare(a.points, b.points) })
	}
	if main.cause == Clean && facts.Late >= leastLoss {
		main = cmp.Or(c.gathering(leastSpread), main)
	}
	if main.cause == Clean && facts.Unplayed >= leastLoss {
		main.text = "The path shows no fault, but not all that came was played."
	}
	if main.cause == Clean && facts.Delay >= leastDelay {
		main.text += " Playout waits " + amount(facts.Delay) + " for repairs, sync or its settings, which lowers the score but matters only in a conversation."
	}
	lost := t.losses.share()
	score := opinion(lossPoints(lost+(1-lost)*facts.Unplayed, t.losses.burstRatio()) + delayPoints(max(facts.Delay, queue.mean)))
	if main.cause == WrongDescription { // what is played is not what was sent
		score = 1
	}
	if c.gathered > 0 { // the baseline is for the transits of frames
		c.baseline = under(t.frames.timeline.timed(), c.baseline.slope)
	}
	return Verdict{
		Cause: main.cause, Score: math.Round(10*score) / 10, Lost: math.Round(1e4*lost) / 100,
		From: max(main.from, 0).Round(100 * ms).Seconds(), To: max(main.to, 0).Round(100 * ms).Seconds(),
		Finding: main.text, Advice: main.advice, Baseline: c.baseline,
	}
}

func (p period) meanSpread() time.Duration { return p.spread / time.Duration(p.slices) }

// spreadAt returns a quantile of the range of transits within a slice.
func (c *call) spreadAt(quantile float64) time.Duration {
	if len(c.periods) == 0 {
		return 0
	}
	spreads := make([]time.Duration, len(c.periods))
	for i, p := range c.periods {
		spreads[i] = p.meanSpread()
	}
	slices.Sort(spreads)
	return spreads[int(quantile*float64(len(spreads)-1))]
}

func (c *call) throughout(cause Cause, points float64, text, advice string) finding {
	return finding{cause, points, c.first, c.arrival, text, advice}
}

// during returns a finding that spans the periods which show it, and whose text starts by saying when that was.
func (c *call) during(shows func(period) bool, cause Cause, points float64, text, advice string) finding {
	f, when := c.throughout(cause, points, text, advice), "All through the call"
	var shown time.Duration
	if first := slices.IndexFunc(c.periods, shows); first >= 0 {
		f.from = c.periods[first].from
		for _, p := range c.periods[first:] {
			if shows(p) {
				f.to, shown = p.to, shown+p.to-p.from
			}
		}
	}
	switch span := f.to - f.from; {
	case span < time.Second:
		when = "At " + moment(f.from)
	case shown < span/2:
		when = "At times between " + moment(f.from) + " and " + moment(f.to)
	case span < c.length*9/10:
		when = "From " + moment(f.from) + " to " + moment(f.to)
	}
	f.text = when + ", " + text
	return f
}

// moment gives packets that waited in a socket for the receiver to start as of its start.
func moment(d time.Duration) string { return fmt.Sprintf("%.0f s", max(d, 0).Seconds()) }

func amount(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	return fmt.Sprintf("%.1f s", d.Seconds())
}
