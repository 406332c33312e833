package multicast

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/transport/routing"
)

func TestAJoinFromTooFarNamesTheLimit(t *testing.T) {
	line := &topology.Graph{Nodes: make([]topology.Node, routing.MaxHops+2)}
	for i := range line.Nodes {
		if line.Nodes[i].ID = strconv.Itoa(i); i > 0 {
			line.Connect(i-1, i, 1)
		}
	}
	b, err := New("cmmr", line, Roles{Cores: []int{0}, Managers: []int{0}}, 1)
	if err != nil {
		t.Fatal(err)
	}
	if err := b.Step(routing.MaxHops); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if err := b.Step(routing.MaxHops + 1); !strings.Contains(fmt.Sprint(err), "node 256 could not join; it must be within 255 hops") {
		t.Errorf("beyond it: %v", err)
	}
}
