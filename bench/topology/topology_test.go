package topology

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// star's cheapest tree for its three terminals goes through the fourth node, at a cost of 9.
const star = `SECTION Graph
Nodes 4
Edges 6
E 1 2 5
E 2 3 5
E 1 3 7
E 1 4 3
E 2 4 3
E 3 4 3
END
SECTION Terminals
Terminals 3
T 1
T 2
T 3
END
SECTION Tree Decomposition
s td 1 2 3
END
`

const cities = `<?xml version="1.0" encoding="utf-16"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key attr.name="Latitude" for="node" id="a"/><key attr.name="Longitude" for="node" id="o"/>
<graph><node id="equator"><data key="a">0</data><data key="o">0</data></node><node id="between"/>
<node id="north"><data key="a">10,0</data><data key="o">0</data></node>
<edge source="equator" target="between"/><edge source="between" target="equator"/><edge source="between" target="north"/></graph></graphml>`

func read(t *testing.T, text string) *Graph {
	t.Helper()
	g, err := parse(strings.Split(text, "\n"))
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func TestKMBAndTheMetrics(t *testing.T) {
	g := read(t, star)
	if m, ok := g.Measure(g.KMB(g.Terminals), g.Terminals); !ok || m.Cost != 10 || m.Hops != 2 || m.Diameter != 10 || math.Abs(m.Distance-40.0/9) > 1e-9 {
		t.Errorf("%+v, %v", m, ok)
	}
	for name, tree := range map[string]Tree{"a loop": {{0, 1}: true, {1, 2}: true, {0, 2}: true}, "a member left out": {{0, 1}: true}} {
		if _, ok := g.Measure(tree, g.Terminals); ok {
			t.Errorf("%s passes for a tree", name)
		}
	}
}

func TestKMBAgainstPublishedOptima(t *testing.T) {
	dir := filepath.Join(os.Getenv("AVSYNC_DATA"), "steiner")
	optima, err := os.ReadFile(filepath.Join(dir, "optima.csv"))
	if err != nil {
		t.Skip("AVSYNC_DATA does not name a folder with steiner/optima.csv")
	}
	rows, _ := csv.NewReader(strings.NewReader(string(optima))).ReadAll()
	for _, row := range rows[1:] {
		g, err := ReadFile(filepath.Join(dir, row[0]))
		if err != nil {
			t.Fatal(err)
		}
		optimum, _ := strconv.ParseFloat(row[4], 64)
		m, ok := g.Measure(g.KMB(g.Terminals), g.Terminals)
		if t.Logf("%s: %.3f", row[0], m.Cost/optimum); !ok || m.Cost < optimum || m.Cost > 2*(1-1/float64(len(g.Terminals)))*optimum {
			t.Errorf("%s: %v against %v", row[0], m.Cost, optimum)
		}
	}
}

func TestGraphMLPlacesNodesAndMergesLinks(t *testing.T) {
	g := read(t, cities)
	if d := g.Paths(g.Find("equator")).Distance; math.Abs(d[1]-556) > 1 || math.Abs(d[2]-1112) > 1 || len(g.Nodes[0].Links) != 1 {
		t.Errorf("distances %v", d)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"1,2": "neither", star[:46]: "cut short", strings.Replace(star, "E 2 3", "E 2 9", 1): `line 5: "9" is not a node`,
		strings.Replace(star, "3 5", "3 -5", 1): "negative", "SECTION Graph\nNodes 99999999": "from 1 to 4096",
		cities[:300]: "XML syntax error on line", strings.Replace(cities, `target="north"`, `target="x"`, 1): `"x" names a node`,
	} {
		if _, err := parse(strings.Split(text, "\n")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGeneratedGraphsAreConnected(t *testing.T) {
	for g, degree := range map[*Graph]float64{Waxman(250, 1): 3.25, TransitStub(10, 1): 2.83} {
		links := 0
		for range g.Edges() {
			links++
		}
		if len(g.Largest()) != 250 || math.Abs(float64(2*links)/250-degree) > 0.1 {
			t.Errorf("%s: %d nodes are connected, by %d links", g.Name, len(g.Largest()), links)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(star)
	f.Add(cities)
	f.Fuzz(func(t *testing.T, text string) {
		if g, err := parse(strings.Split(text, "\n")); err == nil {
			g.Layout()
			part := g.Largest()
			if _, ok := g.Measure(g.KMB(part[:2]), part[:2]); !ok {
				t.Error("no tree")
			}
		}
	})
}

func TestDeepNestingIsRefused(t *testing.T) {
	if _, err := parseGraphML("<graphml>" + strings.Repeat("<a>", 1000)); err == nil || !strings.Contains(err.Error(), "nested") {
		t.Error(err)
	}
}
