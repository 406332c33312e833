package bench

import (
	"testing"

	"github.com/avsync/avsync/bench/topology"
)

func TestCMMRIsNearKMBAndBothBeatPIM(t *testing.T) {
	r, err := Routing{Options: Options{Charts: true}, Studies: []Study{Trees}, Graphs: []*topology.Graph{topology.Waxman(80, 7), topology.Waxman(80, 8)}}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	by := map[string]TreeFigures{}
	for _, f := range r.Trees[:len(r.Trees)/2] {
		by[f.Routing] = f
	}
	if ours, pim := by["cmmr"], by["pim-sm"]; ours.Cost > 1.08 || ours.Distance >= pim.Distance || by["cmmr-1998"].Cost >= pim.Cost || by["kmb"].Cost != 1 {
		t.Errorf("%+v", by)
	}
	if charts := r.Page().Sections[0].Charts; len(charts) != 5+8 || len(charts[1].Series[0].Points) != 6 {
		t.Errorf("%d charts", len(charts))
	}
}
