package network

// Graph is the shape of a network. Its nodes are numbered from 0.
type Graph struct {
	Nodes []Node
	// Regions has the region that each region is in, if the graph is divided. Region 0 is the whole.
	Regions []int
}

// Node is the place of one relay.
type Node struct {
	Region int // that it is directly in
	Links  []Link
}

// Link leads to a neighbour, which has a link of the same cost back.
type Link struct {
	To   int
	Cost float64
}

// Edge is a link by its two ends, the lower first.
type Edge = [2]int

func between(a, b int) Edge { return Edge{min(a, b), max(a, b)} }
