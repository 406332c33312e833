package topology

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

type graphML struct {
	Keys []struct {
		ID      string `xml:"id,attr"`
		Name    string `xml:"attr.name,attr"`
		Default string `xml:"default"`
	} `xml:"key"`
	Nodes []element `xml:"graph>node"`
	Edges []element `xml:"graph>edge"`
}

type element struct {
	ID     string `xml:"id,attr"`
	Source string `xml:"source,attr"`
	Target string `xml:"target,attr"`
	Data   []struct {
		Key   string `xml:"key,attr"`
		Value string `xml:",chardata"`
	} `xml:"data"`
}

// maxDepth is far more than any graph needs. The decoder keeps every element that is open.
const maxDepth = 100

// shallow passes on tokens until they nest too deeply.
type shallow struct {
	decoder *xml.Decoder
	depth   int
}

func (s *shallow) Token() (xml.Token, error) {
	token, err := s.decoder.Token()
	switch token.(type) {
	case xml.StartElement:
		if s.depth++; s.depth > maxDepth {
			return nil, fmt.Errorf("its elements are nested more than %d deep", maxDepth)
		}
	case xml.EndElement:
		s.depth--
	}
	return token, err
}

// value returns an element's attribute with one of some names, or "".
func (f *graphML) value(e element, names ...string) (value string) {
	for _, key := range f.Keys {
		if !slices.Contains(names, strings.ToLower(key.Name)) {
			continue
		}
		for _, d := range e.Data {
			if d.Key == key.ID {
				return strings.TrimSpace(d.Value)
			}
		}
		value = strings.TrimSpace(key.Default)
	}
	return value
}

// parseGraphML takes a link's cost from its weight, cost or length; or else from
// the distance between its ends, in kilometres if they have latitudes; or else as 1.
func parseGraphML(text string) (*Graph, error) {
	var file graphML
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // it is decoded already
	if err := xml.NewTokenDecoder(&shallow{decoder: decoder}).Decode(&file); err != nil {
		return nil, err
	}
	if len(file.Nodes) > MaxNodes || len(file.Keys) > 1000 {
		return nil, fmt.Errorf("it has more than %d nodes, or 1,000 keys", MaxNodes)
	}
	g, index, earth := &Graph{}, map[string]int{}, false
	for i, e := range file.Nodes {
		if _, twice := index[e.ID]; twice {
			return nil, fmt.Errorf("two nodes have the id %.40q", e.ID)
		}
		index[e.ID], earth = i, earth || file.value(e, "latitude", "lat") != ""
		n := Node{ID: e.ID, X: math.NaN()}
		if x, y := file.value(e, "longitude", "lon", "x"), file.value(e, "latitude", "lat", "y"); x != "" && y != "" {
			var errX, errY error
			n.X, errX = number(x)
			if n.Y, errY = number(y); errX != nil || errY != nil {
				return nil, fmt.Errorf("node %.40q: %w", e.ID, errors.Join(errX, errY))
			}
			g.Placed = true
		}
		g.Nodes = append(g.Nodes, n)
	}
	edges := make([]Edge, len(file.Edges))
	for i, e := range file.Edges {
		a, hasA := index[e.Source]
		b, hasB := index[e.Target]
		if !hasA || !hasB {
			return nil, fmt.Errorf("the edge from %.40q to %.40q names a node that is not there", e.Source, e.Target)
		}
		edges[i] = Edge{a, b}
	}
	g.place(edges)
	for i, e := range file.Edges {
		var err error
		a, b, c := edges[i][0], edges[i][1], 1.0
		switch weight := file.value(e, "weight", "cost", "length"); {
		case weight != "":
			c, err = cost(weight)
		case earth:
			c = max(kilometres(g.Nodes[a], g.Nodes[b]), 1) // two nodes in one city are not in one place
		case g.Placed:
			c = g.length(a, b)
		}
		if err == nil {
			err = g.link(a, b, c)
		}
		if err != nil {
			return nil, fmt.Errorf("the edge from %.40q to %.40q: %w", e.Source, e.Target, err)
		}
	}
	return g, nil
}

// place puts each node that has no coordinates amid its neighbours that have.
func (g *Graph) place(edges []Edge) {
	neighbours := make([][]int, len(g.Nodes))
	for _, e := range edges {
		neighbours[e[0]], neighbours[e[1]] = append(neighbours[e[0]], e[1]), append(neighbours[e[1]], e[0])
	}
	for i, all := range neighbours {
		neighbours[i] = slices.Compact(slices.Sorted(slices.Values(all)))
	}
	for progress := true; progress; {
		progress = false
		for i := range g.Nodes {
			var x, y, n float64
			for _, j := range neighbours[i] {
				if math.IsNaN(g.Nodes[i].X) && !math.IsNaN(g.Nodes[j].X) {
					x, y, n = x+g.Nodes[j].X, y+g.Nodes[j].Y, n+1
				}
			}
			if n > 0 {
				g.Nodes[i].X, g.Nodes[i].Y, progress = x/n, y/n, true
			}
		}
	}
	for i, n := range g.Nodes {
		if math.IsNaN(n.X) {
			g.Nodes[i].X = 0
		}
	}
}

// kilometres is the great-circle distance, by the haversine formula.
func kilometres(a, b Node) float64 {
	const radius, radians = 6371, math.Pi / 180
	haversine := func(degrees float64) float64 { return (1 - math.Cos(degrees*radians)) / 2 }
	h := haversine(a.Y-b.Y) + math.Cos(a.Y*radians)*math.Cos(b.Y*radians)*haversine(a.X-b.X)
	return 2 * radius * math.Asin(math.Sqrt(min(max(h, 0), 1)))
}
