package audio

import "time"

const (
	// A repeated period is held for steady, and has faded out by faded. Held for
	// longer, it would be heard as a buzz.
	steady, faded = 10 * time.Millisecond, 70 * time.Millisecond
	// blendLength is the cross-fade from invented sound to real.
	blendLength = 5 * time.Millisecond
	// After abandoned, a stream is taken to have stopped, and its noise fades over a second.
	abandoned = 30 * time.Second
)

// concealer carries a tape on where its sound stops: by repeating the last pitch
// period, which fades into comfort noise.
type concealer struct {
	Format
	matcher *matcher
	noise   noise

	loop     [][]float32 // a period of each channel
	phase    int
	age      int // samples invented since the sound stopped
	blending int // samples of real sound that are still to be faded in
	unheard  int // samples of real sound that the noise has not observed
}

func newConcealer(f Format, m *matcher) concealer {
	return concealer{Format: f, matcher: m, noise: newNoise(), loop: make([][]float32, f.Channels)}
}

// begin notes that the tape's sound stops at its end.
func (c *concealer) begin(t *tape) {
	end, n := t.len(), c.frames(matchLength)
	loudest, _ := t.loudest(end-n, end)
	lag, _ := c.matcher.match(loudest, end-n, n, -c.frames(maxPeriod), -c.frames(minPeriod))
	seam := c.frames(minPeriod)
	for i, x := range t.channels {
		// Bending the start of the period to meet its end leaves no step, either
		// now or each time round, and changes nothing that has been played.
		c.loop[i] = append(c.loop[i][:0], x[end+lag:]...)
		step := x[end-1] - x[end+lag-1]
		for j := range seam {
			c.loop[i][j] += step * float32(seam-j) / float32(seam+1)
		}
	}
	c.phase, c.age, c.blending, c.unheard = 0, 0, c.frames(blendLength), 0
}

// invent adds n samples to the tape.
func (c *concealer) invent(t *tape, n int) {
	from := t.extend(n)
	if c.age >= c.frames(faded) && c.noise.gain == 0 || c.age >= c.frames(abandoned+time.Second) {
		c.age = min(c.age+n, c.frames(abandoned+time.Second))
		return
	}
	c.mix(t, from, n, 0, 0)
}

// resume notes real sound from a place to the end of the tape, and fades it in if need be.
func (c *concealer) resume(t *tape, from int) {
	if n := min(c.blending, t.len()-from); n > 0 {
		whole := float32(c.frames(blendLength) + 1)
		c.mix(t, from, n, 1-float32(c.blending)/whole, 1/whole)
		c.blending, from = c.blending-n, from+n
	}
	end, n := t.len(), c.frames(matchLength)
	if c.unheard += end - from; c.unheard >= n {
		x, power := t.loudest(end-n, end)
		c.noise.observe(x[end-n:end], power, float32(c.unheard)/float32(c.Rate))
		c.unheard = 0
	}
}

// meet fades the last n invented samples before a place into a period of the real sound after it, repeated backward.
func (c *concealer) meet(t *tape, at, n int) {
	compared := min(c.frames(matchLength), (t.len()-at)/2)
	loudest, _ := t.loudest(at, at+compared)
	period, _ := c.matcher.match(loudest, at, compared, c.frames(minPeriod), min(c.frames(maxPeriod), t.len()-at-compared))
	seam := c.frames(minPeriod)
	for _, x := range t.channels {
		step := x[at] - x[at+period] // the end of the period is bent to meet its start
		for i := range n {
			phase := i % period
			back := x[at+period-1-phase] + step*float32(max(seam-phase, 0))/float32(seam+1)
			x[at-1-i] += (back - x[at-1-i]) * float32(n-i) / float32(n+1)
		}
	}
}

// mix puts invented sound on the tape. What is there has the weight kept, which grows with each sample.
func (c *concealer) mix(t *tape, from, n int, kept, growth float32) {
	gone, fade, quiet := c.frames(faded), float32(c.frames(faded-steady)), c.frames(abandoned+time.Second)
	for i := from; i < from+n; i++ {
		gain := min(max(float32(gone-c.age)/fade, 0), 1)
		var noise float32
		if c.noise.gain > 0 {
			noise = (1 - gain) * min(max(float32(quiet-c.age)/float32(c.Rate), 0), 1) * c.noise.next()
		}
		for ch, x := range t.channels {
			x[i] = kept*x[i] + (1-kept)*(gain*c.loop[ch][c.phase]+noise)
		}
		if c.phase++; c.phase == len(c.loop[0]) {
			c.phase = 0
		}
		c.age++
		kept += growth
	}
}

// describe takes a comfort noise payload, which also shows that the sender is still there.
func (c *concealer) describe(payload []byte) {
	c.noise.describe(payload)
	c.age = min(c.age, c.frames(faded))
}
