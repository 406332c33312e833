package topology

import (
	"math"
	"slices"
)

// Layout returns where to draw each node: at its coordinates, or else by its
// distances from two pairs of nodes that are far apart.
func (g *Graph) Layout() (xs, ys []float64) {
	if g.Placed {
		for _, n := range g.Nodes {
			xs, ys = append(xs, n.X), append(ys, n.Y)
		}
		return xs, ys
	}
	hops, nearest := g.ByHops(), slices.Repeat([]float64{math.Inf(1)}, len(g.Nodes))
	var from [5][]float64
	for i, pivot := 0, g.Largest()[0]; i < len(from); i++ {
		from[i] = hops.Paths(pivot).Distance
		for j, d := range from[i] {
			if math.IsInf(d, 1) {
				from[i][j] = 0
			}
			if nearest[j] = min(nearest[j], from[i][j]); i == 1 { // the first was only a place to start
				nearest[j] = from[i][j]
			}
		}
		pivot = slices.Index(nearest, slices.Max(nearest))
	}
	for i := range g.Nodes {
		dy, dx := math.Sincos(float64(i)) // so that nodes at equal distances do not hide each other
		xs, ys = append(xs, from[1][i]-from[2][i]+dx/2), append(ys, from[3][i]-from[4][i]+dy/2)
	}
	return xs, ys
}
