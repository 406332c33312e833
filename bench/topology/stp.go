package topology

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

func parseSTP(lines []string) (*Graph, error) {
	var (
		g             = &Graph{}
		section       string
		edges, stated int
	)
	for i, line := range lines {
		line, _, _ = strings.Cut(strings.ToLower(line), "#")
		fields := strings.Fields(line)
		var err error
		switch {
		case len(fields) < 2:
		case fields[0] == "section":
			section = fields[1]
		case section == "graph" && fields[0] == "edges":
			stated, _ = strconv.Atoi(fields[1])
		case section == "graph" || section == "terminals" || section == "coordinates":
			if err = g.addSTP(fields); fields[0] == "e" || fields[0] == "a" {
				edges++
			}
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if edges < stated {
		return nil, fmt.Errorf("it has %d of its %d edges, so it may be cut short", edges, stated)
	}
	return g, nil
}

func (g *Graph) addSTP(fields []string) error {
	if fields[0] == "nodes" {
		n, err := strconv.Atoi(fields[1])
		if err != nil || n < 1 || n > MaxNodes || g.Nodes != nil {
			return fmt.Errorf("the number of nodes must be given once, and be from 1 to %d", MaxNodes)
		}
		for i := range n {
			g.Nodes = append(g.Nodes, Node{ID: strconv.Itoa(i + 1)})
		}
		return nil
	}
	if !slices.Contains([]string{"e", "a", "t", "dd"}, fields[0]) {
		return nil
	}
	if fields[0] != "t" && len(fields) < 4 {
		return errors.New("it needs three numbers")
	}
	a, err := g.numbered(fields[1])
	switch {
	case err != nil:
	case fields[0] == "t":
		g.Terminals = append(g.Terminals, a)
	case fields[0] == "dd":
		x, errX := number(fields[2])
		y, errY := number(fields[3])
		g.Nodes[a].X, g.Nodes[a].Y, g.Placed, err = x, y, true, errors.Join(errX, errY)
	default:
		b, errB := g.numbered(fields[2])
		c, errC := cost(fields[3])
		if err = errors.Join(errB, errC); err == nil {
			err = g.link(a, b, c)
		}
	}
	return err
}

func (g *Graph) numbered(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > len(g.Nodes) {
		return 0, fmt.Errorf("%.40q is not a node from 1 to %d", text, len(g.Nodes))
	}
	return n - 1, nil
}
