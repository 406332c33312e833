package playout

import "time"

// pbc1998 decides when the playback clock moves, and how far, from the three
// counters alone (Liu 2.1.3).
type pbc1998 struct {
	contract Contract
	full     Counters
	count    Counters
}

func newPBC1998(c Contract) pbc1998 {
	return pbc1998{contract: c, full: c.thresholds(c.window())}
}

// observe counts a frame that arrived the given time after its wait boundary,
// and returns the delay to add: positive sets the clock back.
func (p *pbc1998) observe(late time.Duration) time.Duration {
	switch {
	case late < 0:
		p.count.Wait++
	case late < p.contract.MaxError:
		p.count.NonWait++
	default:
		p.count.Discard++
	}
	c := p.count
	if c.Wait < p.full.Wait && c.NonWait < p.full.NonWait && c.Discard < p.full.Discard {
		return 0
	}
	p.count = Counters{}

	// How many more frames could have been discarded, and how many fewer could
	// have waited, with the contract still met.
	total := float64(c.total())
	spare := min(p.contract.MaxLoss*total-float64(c.Discard), float64(c.Wait)-p.contract.waitShare()*total)
	// The non-wait region tells how far the clock must move to carry one frame
	// over a boundary. An empty region is taken to hold one.
	step := time.Duration(spare * float64(p.contract.MaxError) / float64(max(c.NonWait, 1)))
	if c.Wait >= p.full.Wait {
		return -max(step, 0) // 2.1.13
	}
	return max(-step, 0) // 2.1.14
}
