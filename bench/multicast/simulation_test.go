package multicast

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/cmmr"
)

func TestAJoinFromTooFarNamesTheLimit(t *testing.T) {
	line := &topology.Graph{Nodes: make([]topology.Node, cmmr.MaxHops+2)}
	for i := range line.Nodes {
		if line.Nodes[i].ID = strconv.Itoa(i); i > 0 {
			line.Connect(i-1, i, 1)
		}
	}
	b, err := New(string(cmmr.Nearest), line, Roles{Cores: []int{0}}, 1)
	if err != nil {
		t.Fatal(err)
	}
	if err := b.Step(cmmr.MaxHops); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if err := b.Step(cmmr.MaxHops + 1); !strings.Contains(fmt.Sprint(err), "node 256 could not join; it must be within 255 hops") {
		t.Errorf("beyond it: %v", err)
	}
}
