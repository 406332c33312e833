package audio

// converter gives a decoder's samples in another format. Each packet keeps its length, and is late by the resampler's reach.
type converter struct {
	decoder
	from, to          Format
	tape              tape
	resampler         resampler
	resampled, output []float32
}

// convert returns a decoder that gives in one format what d gives in another.
func (d decoder) convert(from, to Format) decoder {
	if from == to {
		return d
	}
	c := &converter{decoder: d, from: from, to: to, resampler: newResampler(from.Rate, to.Rate)}
	c.tape = newTape(from.Channels, c.resampler.reach)
	c.tape.extend(c.resampler.reach + 1)
	converted := decoder{decode: func(payload []byte) ([]float32, error) {
		samples, err := d.decode(payload)
		return c.convert(samples), err
	}}
	if d.concealer != nil {
		converted.concealer = c
	}
	return converted
}

func (c *converter) Conceal(n int) []float32 {
	return c.convert(c.concealer.Conceal(c.from.frames(c.to.duration(n))))
}

func (c *converter) Recover(next []byte) []float32 { return c.convert(c.concealer.Recover(next)) }

func (c *converter) convert(samples []float32) []float32 {
	c.tape.append(samples[:len(samples)-len(samples)%c.from.Channels])
	n := max(c.tape.pending()-c.resampler.reach-1, 0) * c.to.Rate / c.from.Rate
	for n > 0 && c.resampler.need(n) > c.tape.pending() {
		n--
	}
	c.resampled, c.output = resize(c.resampled, n*c.from.Channels), resize(c.output, n*c.to.Channels)
	c.resampler.read(&c.tape, c.resampled)
	c.tape.trim()
	remix(c.output, c.to.Channels, c.resampled, c.from.Channels)
	return c.output
}
