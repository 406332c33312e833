package audio

import (
	"fmt"
	"slices"
	"time"
)

// Source is sound that is pulled as from a [Renderer].
type Source interface {
	Format() Format
	Pull(now time.Time, latency time.Duration, out []float32)
}

// Mixer is the sum of some sources, each converted to its format. It is not safe
// for concurrent use.
type Mixer struct {
	format         Format
	inputs         []*input
	pulled, mapped []float32
}

type input struct {
	source    Source
	tape      tape
	resampler resampler
}

// NewMixer returns a mixer with no sources, which is silent.
func NewMixer(f Format) (*Mixer, error) {
	if err := f.Validate(); err != nil {
		return nil, fmt.Errorf("audio: %w", err)
	}
	return &Mixer{format: f}, nil
}

// Add adds a source, which must be comparable and have a valid format. From then
// on only the mixer may pull it.
func (m *Mixer) Add(s Source) {
	r := newResampler(s.Format().Rate, m.format.Rate)
	m.inputs = append(m.inputs, &input{s, newTape(s.Format().Channels, r.reach), r})
}

// Remove takes a source out.
func (m *Mixer) Remove(s Source) {
	m.inputs = slices.DeleteFunc(m.inputs, func(in *input) bool { return in.source == s })
}

// Format returns that of the samples pulled.
func (m *Mixer) Format() Format { return m.format }

// Pull fills out with the sum of the sources, which can be beyond full scale.
func (m *Mixer) Pull(now time.Time, latency time.Duration, out []float32) {
	clear(out)
	n := len(out) / m.format.Channels
	m.mapped = resize(m.mapped, n*m.format.Channels)
	for _, in := range m.inputs {
		f := in.source.Format()
		if f.Rate == m.format.Rate {
			m.pulled = resize(m.pulled, n*f.Channels)
			in.source.Pull(now, latency, m.pulled)
		} else {
			m.pulled = resize(m.pulled, max(in.resampler.need(n)-in.tape.pending(), 0)*f.Channels)
			in.source.Pull(now, latency+f.duration(in.tape.pending()), m.pulled)
			in.tape.append(m.pulled)
			m.pulled = resize(m.pulled, n*f.Channels)
			in.resampler.read(&in.tape, m.pulled)
			in.tape.trim()
		}
		remix(m.mapped, m.format.Channels, m.pulled, f.Channels)
		for i, v := range m.mapped {
			out[i] += v
		}
	}
}
