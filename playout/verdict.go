package playout

// Verdict says whether a stream is keeping its [Contract], and if not, why.
type Verdict string

const (
	// Met means that frames have lately been late no more often than MaxLoss allows.
	Met Verdict = "met"
	// DelayLimited means that more are late, and [Config.MaxDelay] keeps the clock from allowing for it.
	DelayLimited Verdict = "delay-limited"
	// Unsteady means that more are late because the delay changes faster than the clock can foresee.
	Unsteady Verdict = "unsteady"
	// Lossy means that more frames of video than MaxLoss are spoilt by packets that
	// were lost and not repaired in time. Each spoils all up to the next key frame.
	Lossy Verdict = "lossy"
)

// audit gives the verdict. It keeps a debt, which each frame that is late
// or spoilt adds to, and which every frame pays MaxLoss off.
type audit struct {
	maxLoss, debt float64
	verdict       Verdict
}

// The contract is broken at a debt that chance seldom explains, and is met again
// once that is paid. The debt is capped, so that one outage is not held against
// a stream for ever.
const brokenDebt, maxDebt = 15, 20

// add counts a frame, which cost this many frames of playing time.
func (a *audit) add(cost float64, limited bool) {
	switch {
	case cost == 0:
		if a.debt -= a.maxLoss; a.debt <= 0 {
			a.debt, a.verdict = 0, Met
		}
	case limited:
		a.charge(cost-a.maxLoss, DelayLimited)
	default:
		a.charge(cost-a.maxLoss, Unsteady)
	}
}

// charge adds to the debt. Lateness alone does not replace a cause that says more.
func (a *audit) charge(cost float64, cause Verdict) {
	if a.debt = min(a.debt+cost, maxDebt); a.debt >= brokenDebt && (cause != Unsteady || a.verdict == Met) {
		a.verdict = cause
	}
}
