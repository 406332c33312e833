package report

import (
	"math"
	"strings"
	"testing"
)

func TestNamesStayText(t *testing.T) {
	const name = "<script>\x1b[2J\tx"
	table := Table{Header: []string{"name", "n"}, Labels: 1}
	table.Add("%s\t%d", name, 7)
	page := Page{Sections: []Section{{Title: name, Table: table, Charts: []Chart{{Title: name, Series: []Series{{Name: name}}}}}}}
	var text, html strings.Builder
	if page.WriteText(&text) != nil || strings.Contains(text.String(), "\x1b") || !strings.HasSuffix(text.String(), "  7\n") {
		t.Errorf("text %q", text.String())
	}
	if err := page.WriteHTML(&html); err != nil || strings.Contains(html.String(), "<script") || !strings.HasPrefix(html.String(), Signature) {
		t.Errorf("HTML %q, %v", html.String(), err)
	}
}

func TestLargeChartsStaySmallAndKeepTheirPeaks(t *testing.T) {
	points := make([]Point, 500_000)
	for i := range points {
		points[i] = Point{float64(i), math.Sin(float64(i))}
	}
	points[1234].Y, points[99].Y = 50, math.NaN()
	d := draw(Chart{X: Axis{Label: "x"}, Series: []Series{{Style: Line, Points: points}, {Style: Dots, Points: points}}})
	if size := len(d.Paths[0].Line) + len(d.Paths[1].Points); size > 50_000 || !strings.Contains(d.Paths[0].Line, "V16V") {
		t.Errorf("%d bytes, or the peak is missing: %.200s", size, d.Paths[0].Line)
	}
}

func TestTicks(t *testing.T) {
	for want, tc := range map[string]struct {
		log       bool
		low, high float64
	}{
		"0 0.1 0.2 0.3 0.4 0.5 0.6 0.7": {false, 0, 0.7},
		"-20 0 20 40 60 80":             {false, -30, 90},
		"20 50 100 200 500":             {true, 15, 800},
		"1 10 100 1000 10000":           {true, 1, 10000},
	} {
		var labels []string
		for _, tick := range (Axis{Log: tc.log}).fit([]Series{{Points: []Point{{X: tc.low}, {X: tc.high}}}}, func(p Point) float64 { return p.X }, 0, 100).ticks() {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
