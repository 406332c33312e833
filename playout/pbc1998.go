package playout

import "time"

// pbc1998 decides when the playback clock moves, and how far, from the three
// counters alone (Liu 2.1.3).
type pbc1998 struct {
	tally
	contract Contract
}

func (p *pbc1998) configure(cfg Config) {
	p.tally, p.contract = tally{maxError: cfg.MaxError, full: cfg.thresholds(cfg.window())}, cfg.Contract
}

func (p *pbc1998) start(s *sample) time.Duration { return s.transit }

func (p *pbc1998) recovered(time.Duration) {}

func (p *pbc1998) leave(offset, _ time.Duration) time.Duration { return offset }

func (p *pbc1998) arrive(offset time.Duration, s *sample) (time.Duration, bool) {
	c, filled := p.add(s.transit - offset)
	if !filled {
		return offset, false
	}
	// How many more frames could have been discarded, and how many fewer could
	// have waited, with the contract still met.
	total := float64(c.total())
	spare := min(p.contract.MaxLoss*total-float64(c.Discard), float64(c.Wait)-p.contract.waitShare()*total)
	// The non-wait region tells how far the clock must move to carry one frame
	// over a boundary. An empty region is taken to hold one.
	step := time.Duration(spare * float64(p.contract.MaxError) / float64(max(c.NonWait, 1)))
	if c.Wait >= p.full.Wait {
		return offset - max(step, 0), false // 2.1.13
	}
	return offset + max(-step, 0), false // 2.1.14
}
