package bench

import (
	"cmp"
	"slices"

	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
)

func (r *treeStudy) sections() (sections []report.Section) {
	for _, f := range r.figures {
		row(&sections, f.Graph+", as ratios to KMB", 2, []string{"groups", "routing", "hops", "cost", "distance", "diameter", "messages"}).
			Add("%s\t%s\t%.3f\t%.3f\t%.3f\t%.3f\t%.1f", f.Groups, f.Routing, f.Hops, f.Cost, f.Distance, f.Diameter, f.Messages)
		if s := &sections[len(sections)-1]; s.Charts == nil {
			s.Charts = r.charts(f.Graph)
		}
	}
	return sections
}

func (r *treeStudy) charts(graph string) (charts []report.Chart) {
	chart := func(title, x string, style report.Style, points func(routing string) []report.Point) {
		c := report.Chart{Title: title, X: report.Axis{Label: x}, Y: report.Axis{Label: "ratio to KMB"}, Wide: style == report.Line}
		for _, f := range r.figures {
			if f.Graph == graph && f.Groups == fixed {
				c.Series = append(c.Series, report.Series{Name: f.Routing, Style: style, Colour: len(c.Series) + 1, Points: points(f.Routing)})
			}
		}
		charts = append(charts, c)
	}
	bySize := func(title string, metric func(topology.Metrics) float64) {
		chart(title, "members", report.Joined, func(routing string) (points []report.Point) {
			for c, m := range r.sizes {
				if c.graph == graph && c.routing == routing && c.size > 0 {
					points = append(points, report.Point{X: float64(c.size), Y: metric(m.metrics())})
				}
			}
			slices.SortFunc(points, func(a, b report.Point) int { return cmp.Compare(a.X, b.X) })
			return points
		})
	}
	bySize("Hops", func(m topology.Metrics) float64 { return m.Hops })
	bySize("Cost", func(m topology.Metrics) float64 { return m.Cost })
	bySize("Distance between members", func(m topology.Metrics) float64 { return m.Distance })
	bySize("Diameter", func(m topology.Metrics) float64 { return m.Diameter })
	chart("Cost of a changing group", "joins and leaves", report.Line, func(routing string) []report.Point { return r.course[cell{graph, routing, changing, 0}] })
	return append(charts, r.drawings[graph]...)
}
