package bench

import (
	"cmp"
	"slices"

	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
)

// Page lays the result out.
func (r *RoutingResult) Page() report.Page {
	page := report.Page{Title: "Multicast trees", Method: "Ours are built by the relays' own state machines in the simulator, and the baselines from the graph. " +
		"Hops, cost, the mean distance along the tree between members, and the longest, are mean ratios to those of KMB's Steiner tree for the same members. " +
		"Fixed groups have from 3 members to a tenth of the nodes; the changing one stays near a tenth while three quarters of the nodes pass through it. " +
		"Messages are those for each join or leave, counted at every hop; ours include acknowledgements and refreshes, and the baselines' no refreshes."}
	for i, f := range r.Figures {
		if i == 0 || f.Graph != r.Figures[i-1].Graph {
			page.Sections = append(page.Sections, report.Section{Title: f.Graph + ", as ratios to KMB", Charts: r.charts(f.Graph), Table: report.Table{
				Header: []string{"groups", "routing", "hops", "cost", "distance", "diameter", "messages"}, Labels: 2,
			}})
		}
		page.Sections[len(page.Sections)-1].Table.Add("%s\t%s\t%.3f\t%.3f\t%.3f\t%.3f\t%.1f", f.Groups, f.Routing, f.Hops, f.Cost, f.Distance, f.Diameter, f.Messages)
	}
	return page
}

func (r *RoutingResult) charts(graph string) (charts []report.Chart) {
	chart := func(title, x string, style report.Style, points func(routing string) []report.Point) {
		c := report.Chart{Title: title, X: report.Axis{Label: x}, Y: report.Axis{Label: "ratio to KMB"}, Wide: style == report.Line}
		for _, f := range r.Figures {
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
