package report

import (
	"fmt"
	"math"
	"strings"
)

// Chart is a plot of some series on two axes.
type Chart struct {
	Title string
	X, Y  Axis
	// Wide charts take a whole row of the page.
	Wide   bool
	Series []Series
}

// Style says how a series is drawn.
type Style string

// The styles.
const (
	Line     Style = "line"
	Dashes   Style = "dashes"
	Dots     Style = "dots"     // a cloud of many points
	Marks    Style = "marks"    // a few points
	Joined   Style = "joined"   // marks on a line
	Segments Style = "segments" // a line between each pair of points
)

// Series is one entry in a chart's legend.
type Series struct {
	Name  string
	Style Style
	// Colour is from 0, which is grey, to 9. Higher ones repeat.
	Colour int
	Points []Point
}

// Point is a pair of values.
type Point struct{ X, Y float64 }

// drawing is a chart in pixels.
type drawing struct {
	Chart
	Width, Height            int
	Left, Right, Top, Bottom int
	MidX, MidY               int
	XTicks, YTicks           []tick
	Paths                    []path
}

type path struct {
	Name         string
	Style        Style
	Colour       int
	Line, Points string // SVG path data
}

func draw(c Chart) drawing {
	d := drawing{Chart: c, Width: 540, Height: 320, Left: 60, Top: 10}
	if c.Wide {
		d.Width = 1100
	}
	if c.X.Label == "" { // a map
		d.Left, d.Height = 14, d.Width*2/3
	}
	d.Right, d.Bottom = d.Width-16, d.Height-42
	d.MidX, d.MidY = (d.Left+d.Right)/2, (d.Top+d.Bottom)/2
	x := c.X.fit(c.Series, func(p Point) float64 { return p.X }, d.Left, d.Right)
	y := c.Y.fit(c.Series, func(p Point) float64 { return p.Y }, d.Bottom, d.Top)
	if c.X.Label != "" {
		d.XTicks, d.YTicks = x.ticks(), y.ticks()
	}
	for _, s := range c.Series {
		pixels := make([]pixel, 0, len(s.Points))
		for _, p := range s.Points {
			if !math.IsNaN(p.X+p.Y) && !math.IsInf(p.X+p.Y, 0) {
				pixels = append(pixels, pixel{x.at(p.X), y.at(p.Y)})
			}
		}
		p := path{Name: s.Name, Style: s.Style}
		if s.Colour > 0 {
			p.Colour = 1 + (s.Colour-1)%9
		}
		switch s.Style {
		case Dots, Marks:
			p.Points = points(pixels)
		case Joined:
			p.Line, p.Points = line(pixels), points(pixels)
		case Segments:
			for ; len(pixels) > 1; pixels = pixels[2:] {
				p.Line += line(pixels[:2])
			}
		default:
			p.Line = line(pixels)
		}
		d.Paths = append(d.Paths, p)
	}
	return d
}

type pixel struct{ x, y int }

// points draws each pixel once, so that a page's size does not grow with its data.
func points(pixels []pixel) string {
	var (
		data strings.Builder
		last pixel
	)
	seen := map[pixel]bool{}
	for _, p := range pixels {
		if cell := (pixel{p.x / 2, p.y / 2}); !seen[cell] {
			seen[cell] = true
			fmt.Fprintf(&data, "m%d %dh0", p.x-last.x, p.y-last.y)
			last = p
		}
	}
	return data.String()
}

// line joins the pixels, keeping of each column only where it is entered, its extremes and where it is left.
func line(pixels []pixel) string {
	var data strings.Builder
	for command := 'M'; len(pixels) > 0; command = 'L' {
		first := pixels[0]
		low, high, last := first.y, first.y, first.y
		for ; len(pixels) > 0 && pixels[0].x == first.x; pixels = pixels[1:] {
			last = pixels[0].y
			low, high = min(low, last), max(high, last)
		}
		if fmt.Fprintf(&data, "%c%d %d", command, first.x, first.y); low < high {
			fmt.Fprintf(&data, "V%dV%dV%d", low, high, last)
		}
	}
	return data.String()
}
