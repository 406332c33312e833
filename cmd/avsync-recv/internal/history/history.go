// Package history keeps what a receiver's streams met, in a fixed amount of memory, and draws it as a page.
package history

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/receiver"
)

const maxStreams, maxPoints = 64, 2000

// History is ready as its zero value.
type History struct {
	streams map[identity]*curves
	skews   map[uint32]*[2]curve // by the picture's SSRC: on arrival and at playout
	excerpt excerpt
}

type identity struct {
	address string
	ssrc    uint32
}

type curves struct{ arrival, boundary, jitter, lost, late, repaired, tooLate curve }

// curve keeps the highest value in each step of time, and doubles the step when it is full.
type curve struct {
	points []report.Point
	step   float64
}

func (c *curve) add(x, y float64) {
	if n := len(c.points); n > 0 && c.step > 0 && int(x/c.step) == int(c.points[n-1].X/c.step) {
		c.points[n-1].Y = max(c.points[n-1].Y, y)
		return
	}
	if c.points = append(c.points, report.Point{X: x, Y: y}); len(c.points) == maxPoints {
		old := c.points
		c.points, c.step = nil, max(2*c.step, 0.02)
		for _, p := range old {
			c.add(p.X, p.Y)
		}
	}
}

// Add takes a moment of a receiver.
func (h *History) Add(r receiver.Report, scopes []receiver.Scope) {
	if h.streams == nil {
		h.streams, h.skews = map[identity]*curves{}, map[uint32]*[2]curve{}
	}
	h.excerpt.add(r)
	active := map[uint32]bool{}
	for _, scope := range scopes {
		id := identity{scope.Address, scope.SSRC}
		if h.streams[id] == nil && len(h.streams) < maxStreams && len(scope.Arrivals) > 0 {
			h.streams[id] = &curves{}
		}
		for _, a := range scope.Transits {
			if c := h.streams[id]; c != nil {
				c.arrival.add(a[0], a[1])
				c.boundary.add(a[0], a[2])
			}
		}
	}
	for _, s := range r.Streams {
		if c := h.streams[identity{s.Address, s.SSRC}]; c != nil && s.Sending {
			active[s.SSRC] = true
			c.jitter.add(r.Duration, s.Jitter)
			c.lost.add(r.Duration, float64(s.Lost))
			c.late.add(r.Duration, float64(s.LateFrames))
			c.repaired.add(r.Duration, float64(s.Repaired))
			c.tooLate.add(r.Duration, float64(s.RepairedLate))
		}
	}
	for _, pair := range r.Sync {
		if !active[pair.Video] || !active[pair.Audio] {
			continue
		}
		if h.skews[pair.Video] == nil {
			h.skews[pair.Video] = &[2]curve{}
		}
		h.skews[pair.Video][0].add(r.Duration, pair.Arrival.Recent)
		h.skews[pair.Video][1].add(r.Duration, pair.Playout.Recent)
	}
}

func chart(title, unit string, series ...report.Series) report.Chart {
	return report.Chart{Title: title, X: report.Axis{Label: "time, s"}, Y: report.Axis{Label: unit, FromZero: true}, Series: series}
}

func (c curve) line(name string, colour int) report.Series {
	return report.Series{Name: name, Style: report.Line, Colour: colour, Points: c.points}
}

// delay plots the transits above the one baseline of the stream's verdict, and marks along its foot when packets were lost.
func (c *curves) delay(s receiver.StreamReport) report.Chart {
	above := func(transits curve) (delays curve) {
		for _, p := range transits.points {
			baseline := s.Verdict.Baseline.At(time.Duration(p.X * float64(time.Second)))
			delays.points = append(delays.points, report.Point{X: p.X, Y: max(p.Y-1000*baseline.Seconds(), 0)})
		}
		return delays
	}
	delay := chart("Delay above the fastest packet", "ms",
		report.Series{Name: "arrivals", Style: report.Dots, Colour: 1, Points: above(c.arrival).points}, above(c.boundary).line("wait boundary", 2))
	// A packet that was counted as lost may yet have come, so the count is read from its end.
	losses, lost := report.Series{Name: "packets lost", Style: report.Marks, Colour: 4}, float64(s.Lost)
	for i, p := range slices.Backward(c.lost.points) {
		before := 0.0
		if i > 0 {
			before = c.lost.points[i-1].Y
		}
		if before < lost {
			losses.Points, lost = append(losses.Points, report.Point{X: p.X}), before
		}
	}
	if delay.Wide = true; len(losses.Points) > 0 {
		delay.Series = append(delay.Series, losses)
	}
	return delay
}

func (h *History) verdicts(streams []receiver.StreamReport) report.Section {
	section := report.Section{Title: "Verdict"}
	for _, s := range streams {
		section.Paragraphs = append(section.Paragraphs, report.Paragraph{Lead: nameOf(s), Text: s.Verdict.String() + " " + s.NotPlayed()})
	}
	if len(streams) == 0 {
		section.Paragraphs = []report.Paragraph{{Text: "No streams were received."}}
	}
	section.Paragraphs = append(section.Paragraphs, h.excerpt.paragraphs()...)
	return section
}

func nameOf(s receiver.StreamReport) string {
	return fmt.Sprintf("%s %s %08x", s.Kind, s.Codec, s.SSRC)
}

// repairs has a row for each stream that was repaired, or that asked to be.
func repairs(streams []receiver.StreamReport) report.Section {
	table := report.Table{Labels: 1, Header: []string{"stream", "lost", "repaired", "repaired too late", "by relay", "by RTX", "by RED", "by FEC", "requested"}}
	for _, s := range streams {
		if by := s.RepairedBy; s.Repaired+s.RepairedLate+s.Requested > 0 {
			table.Add("%s\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t%d", nameOf(s), s.Lost, s.Repaired, s.RepairedLate, by.Relay, by.RTX, by.RED, by.FEC, s.Requested)
		}
	}
	return report.Section{Title: "Repairs", Table: table}
}

// WriteHTML writes the page, with the final figures and whatever the user was told.
func (h *History) WriteHTML(w io.Writer, title string, r receiver.Report, notes []string) error {
	page := report.Page{
		Title:    title,
		Method:   "Scores are estimates. A frame that arrives below the wait boundary is in time. In a long run, each point is the highest of those near it.",
		Summary:  h.verdicts(r.Streams),
		Sections: []report.Section{{Title: "Streams", Table: report.Table{Labels: 3, Header: []string{"stream", "to", "aligned by", "packets", "lost", "late", "duplicates", "max jitter, ms", "p99 in, ms", "p99 out, ms"}}}},
	}
	if len(notes) > 0 {
		section := report.Section{Title: "Warnings"}
		for _, note := range notes {
			section.Paragraphs = append(section.Paragraphs, report.Paragraph{Text: note})
		}
		page.Sections = append(page.Sections, section)
	}
	if section := repairs(r.Streams); len(section.Table.Rows) > 0 {
		page.Sections = append(page.Sections, section)
	}
	if len(r.Rooms) > 0 {
		table := report.Table{Labels: 2, Header: []string{"room", "state", "offset, ms", "its error, ms", "waits for the others, ms"}}
		for _, room := range r.Rooms {
			table.Add("%s\t%s\t%+.2f\t%.2f\t%.0f", usertext.Printable(room.Label()), room.Role(), room.Offset, room.Doubt, room.Wait)
		}
		page.Sections = append(page.Sections, report.Section{Title: "Rooms", Table: table})
	}
	drawn := map[identity]bool{}
	for _, s := range r.Streams {
		name, id := nameOf(s), identity{s.Address, s.SSRC}
		page.Sections[0].Table.Add("%s\t%s\t%s\t%d\t%d\t%d\t%d\t%.2f\t%.1f\t%.1f", name, s.Address, s.Alignment,
			s.Packets, s.Lost, s.LateFrames, s.Duplicates, s.MaxJitter, s.ArrivalVariation.P99, s.PlayoutVariation.P99)
		c := h.streams[id]
		if c == nil || drawn[id] {
			continue
		}
		drawn[id] = true
		charts := []report.Chart{c.delay(s), chart("Jitter", "ms", c.jitter.line("RFC 3550", 1)), chart("Losses", "count", c.lost.line("lost", 1), c.late.line("late", 2))}
		if s.Repaired+s.RepairedLate > 0 {
			charts = append(charts, chart("Repairs", "packets", c.repaired.line("in time", 1), c.tooLate.line("too late", 2)))
		}
		if skew := h.skews[s.SSRC]; skew != nil {
			charts = append(charts, chart("Picture after sound", "ms", skew[0].line("on arrival", 0), skew[1].line("at playout", 1)))
		}
		page.Sections = append(page.Sections, report.Section{Title: fmt.Sprintf("%s, from %s to %s", name, s.Source, s.Address), Charts: charts})
	}
	return page.WriteHTML(w)
}
