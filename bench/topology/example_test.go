package topology_test

import (
	"fmt"

	"github.com/avsync/avsync/bench/topology"
)

func ExampleGraph_KMB() {
	g := &topology.Graph{Nodes: make([]topology.Node, 4)}
	for _, leaf := range []int{1, 2, 3} {
		g.Connect(0, leaf, 1)
	}
	g.Connect(1, 2, 5)
	fmt.Println(g.KMB([]int{1, 2, 3}).Sorted())
	// Output: [[0 1] [0 2] [0 3]]
}
