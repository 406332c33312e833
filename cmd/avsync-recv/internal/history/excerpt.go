package history

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/internal/media/wav"
	"github.com/avsync/avsync/internal/receiver"
)

const (
	excerptSeconds = 6
	// excerptRate is the least that the sound is brought down to, to keep the page small.
	excerptRate = 16000
)

// excerpt keeps the seconds of the mix in which most sound was concealed or cut.
type excerpt struct {
	rate   int
	recent []int16 // mono
	sum    float32 // of the samples toward the next of those
	summed int

	damage  float64        // so far, in milliseconds
	damages []report.Point // when it grew lately, and by how much

	worst            []int16
	weight, worstEnd float64
}

// Hear takes the next of the mix.
func (h *History) Hear(f audio.Format, samples []float32) {
	e, factor := &h.excerpt, max(f.Rate/excerptRate, 1)
	e.rate = f.Rate / factor
	for _, v := range samples {
		if e.sum, e.summed = e.sum+v, e.summed+1; e.summed == factor*f.Channels {
			e.recent = append(e.recent, int16(math.MaxInt16*min(max(e.sum/float32(e.summed), -1), 1)))
			e.sum, e.summed = 0, 0
		}
	}
	e.recent = e.recent[max(len(e.recent)-excerptSeconds*e.rate, 0):]
}

func (e *excerpt) add(r receiver.Report) {
	var damage, weight float64
	for _, s := range r.Streams {
		if s.Sound != nil {
			damage += s.Sound.Concealed + s.Sound.Cut
		}
	}
	if damage > e.damage {
		e.damages = append(e.damages, report.Point{X: r.Duration, Y: damage - e.damage})
	}
	e.damage, e.damages = damage, slices.DeleteFunc(e.damages, func(d report.Point) bool { return r.Duration-d.X > excerptSeconds })
	for _, d := range e.damages { // the middle counts most, so that what led to a gap and what followed are both heard
		weight += d.Y * (1 - math.Abs(r.Duration-d.X-excerptSeconds/2)/excerptSeconds)
	}
	if weight > e.weight {
		e.worst, e.weight, e.worstEnd = append(e.worst[:0], e.recent...), weight, r.Duration
	}
}

// paragraphs is empty if no sound was damaged.
func (e *excerpt) paragraphs() []report.Paragraph {
	if len(e.worst) == 0 {
		return nil
	}
	file := wav.Header(audio.Format{Rate: e.rate, Channels: 1}, int64(2*len(e.worst)))
	for _, v := range e.worst {
		file = binary.LittleEndian.AppendUint16(file, uint16(v))
	}
	from := max(e.worstEnd-float64(len(e.worst))/float64(e.rate), 0)
	return []report.Paragraph{{Lead: "The worst seconds", Text: fmt.Sprintf("This is the sound as it was played from %.0f s to %.0f s.", from, e.worstEnd), WAV: file}}
}
