package netsim

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// Conditions describes a path for sound and one for the picture. Times are in milliseconds.
type Conditions struct {
	AudioDelay  float64 `json:"audio_delay_ms"`
	AudioJitter float64 `json:"audio_jitter_ms"`
	VideoDelay  float64 `json:"video_delay_ms"`
	VideoJitter float64 `json:"video_jitter_ms"`
	Loss        float64 `json:"loss_pct"`
	// Stall holds both paths up for this long, once. It reads as 0.
	Stall float64 `json:"stall_ms"`
}

// Path is conditions that can be changed while links use them.
type Path struct {
	mu         sync.Mutex
	conditions Conditions
	draw       [2]func() time.Duration // for sound and for the picture
	stalledTo  time.Time
}

// NewTestbed returns a path with the delays of Liu's testbed.
func NewTestbed() *Path {
	p, ms := &Path{}, func(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
	_ = p.Set(Conditions{ // they are within the limits
		AudioDelay: ms(TestbedAudio.Mean), AudioJitter: ms(TestbedAudio.Deviation), VideoDelay: ms(TestbedVideo.Mean), VideoJitter: ms(TestbedVideo.Deviation),
	})
	return p
}

// Conditions returns those in force.
func (p *Path) Conditions() Conditions {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.conditions
}

// Set changes the conditions.
func (p *Path) Set(c Conditions) error {
	times := []float64{c.AudioDelay, c.AudioJitter, c.VideoDelay, c.VideoJitter, c.Stall}
	if slices.Min(times) < 0 || slices.Max(times) > 2000 || c.Loss < 0 || c.Loss > 100 {
		return errors.New("times must be from 0 to 2,000 ms, and loss from 0 to 100%")
	}
	d := func(ms float64) time.Duration { return time.Duration(ms * float64(time.Millisecond)) }
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, delay := range []Delay{{d(c.AudioDelay), d(c.AudioJitter)}, {d(c.VideoDelay), d(c.VideoJitter)}} {
		delay.Mean = max(delay.Mean, delay.Deviation/2) // a gamma distribution with no mean has no spread
		p.draw[i] = delay.Sampler(uint64(i))
	}
	if c.Stall > 0 {
		p.stalledTo = time.Now().Add(d(c.Stall))
	}
	c.Stall = 0
	p.conditions = c
	return nil
}

// Delay returns the function with which a [Link] draws its delays.
func (p *Path) Delay(video bool) func() time.Duration {
	return func() time.Duration {
		p.mu.Lock()
		defer p.mu.Unlock()
		if 100*rand.Float64() < p.conditions.Loss {
			return -1
		}
		return p.draw[map[bool]int{true: 1}[video]]() + max(time.Until(p.stalledTo), 0)
	}
}
