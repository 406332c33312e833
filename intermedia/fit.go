package intermedia

import (
	"slices"
	"time"
)

const (
	// fitReports is the number of sender reports that a fit rests on.
	fitReports = 12
	// outlier is how far a report may be from the fit and still agree with it.
	outlier = 15 * time.Millisecond
	// Reports that are closer than copyWithin do not bear each other out.
	copyWithin = 4 * outlier
	// maxDrift bounds the rate of a media clock against its sender's wall clock.
	maxDrift = 0.001
	// slopeSpan is the least time between two reports for their noise not to
	// swamp the drift between them.
	slopeSpan = 4 * time.Second
)

// report says how far the sender's wall clock was ahead of a stream's media time.
type report struct{ media, lead time.Duration }

// fit maps a stream's media time to its sender's wall clock. It is a Theil–Sen
// line through the latest reports: medians, so that a bad one has no pull.
type fit struct {
	reports  []report
	origin   report  // a point on the line
	slope    float64 // of lead against media time
	dissent  report  // the last report, if it was an outlier
	doubting bool
	rejected int
	wary     bool // it has been misled, so it takes two reports that agree to start it
}

func (f *fit) known() bool { return len(f.reports) > 0 }

// wall returns the sender's wall clock at a media time.
func (f *fit) wall(media time.Duration) time.Duration {
	return media + f.origin.lead + time.Duration(f.slope*float64(media-f.origin.media))
}

// add takes in a report. One that disagrees with the fit is set aside; if the
// next agrees with it, one of the sender's clocks has stepped and the fit starts
// again. It returns how far that moved the fit, and whether the report was used.
func (f *fit) add(media, wall time.Duration) (step time.Duration, used bool) {
	r := report{media, wall - media}
	by, off := f.departure(media, wall)
	if off || f.wary && !f.known() {
		if f.doubting && (media-f.dissent.media).Abs() < copyWithin && agree(r.lead-f.dissent.lead, 0) {
			f.rejected++
			return 0, false
		}
		if !f.doubting || !agree(r.lead-f.dissent.lead, media-f.dissent.media) {
			// Three reports that all disagree show that the first was no better than the others.
			if f.doubting && f.known() && f.reports[len(f.reports)-1].media-f.reports[0].media < copyWithin {
				f.rejected, f.reports, f.wary = f.rejected+len(f.reports), f.reports[:0], true
			}
			f.dissent, f.doubting = r, true
			f.rejected++
			return 0, false
		}
		if off {
			step = by
		}
		f.reports = append(f.reports[:0], f.dissent)
		f.rejected--
	}
	f.doubting = false
	if len(f.reports) == fitReports {
		f.reports = slices.Delete(f.reports, 0, 1)
	}
	f.reports = append(f.reports, r)
	f.solve()
	return step, true
}

// departure returns how far a report is from the fit, and whether that is too far to agree.
func (f *fit) departure(media, wall time.Duration) (by time.Duration, off bool) {
	by = wall - f.wall(media)
	return by, f.known() && !agree(by, media-f.origin.media)
}

// shift moves the fit by a step of one of the sender's clocks. A report that was set aside
// for showing the step is no longer counted as rejected.
func (f *fit) shift(step time.Duration) {
	for i := range f.reports {
		f.reports[i].lead += step
	}
	f.origin.lead += step
	if d := f.dissent; f.doubting && agree(d.media+d.lead-f.wall(d.media), d.media-f.origin.media) {
		f.doubting = false
		f.rejected--
	}
}

// agree reports whether noise and drift can explain a difference that built up over span.
func agree(difference, span time.Duration) bool {
	return difference.Abs() <= outlier+time.Duration(maxDrift*float64(span.Abs()))
}

func (f *fit) solve() {
	var slopes []float64
	for i, a := range f.reports {
		for _, b := range f.reports[i+1:] {
			if span := b.media - a.media; span >= slopeSpan {
				slopes = append(slopes, float64(b.lead-a.lead)/float64(span))
			}
		}
	}
	if len(slopes) > 0 {
		f.slope = min(max(median(slopes), -maxDrift), maxDrift)
	}
	last := f.reports[len(f.reports)-1]
	residuals := make([]float64, len(f.reports))
	for i, r := range f.reports {
		residuals[i] = float64(r.lead-last.lead) - f.slope*float64(r.media-last.media)
	}
	f.origin = report{last.media, last.lead + time.Duration(median(residuals))}
}

func median(v []float64) float64 {
	slices.Sort(v)
	return (v[(len(v)-1)/2] + v[len(v)/2]) / 2
}
