package topology

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// The limits of a file.
const (
	MaxNodes    = 4096
	MaxDegree   = 256
	maxFileSize = 32 << 20
)

// ReadFile reads a graph in GraphML, or in the STP format of SteinLib and PACE.
func ReadFile(path string) (*Graph, error) {
	lines, err := usertext.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	g, err := parse(lines)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	g.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	return g, nil
}

func parse(lines []string) (g *Graph, err error) {
	whole := strings.Join(lines, "\n")
	switch text := strings.TrimSpace(whole); {
	case strings.HasPrefix(text, "<"):
		g, err = parseGraphML(whole)
	case strings.Contains(strings.ToLower(text), "section"):
		g, err = parseSTP(lines)
	default:
		return nil, errors.New("it is neither GraphML nor STP")
	}
	if err == nil && !slices.ContainsFunc(g.Nodes, func(n Node) bool { return len(n.Links) > 0 }) {
		return nil, errors.New("it has no links")
	}
	return g, err
}

// link is Connect within the limits. A cost of 0 is taken for a very small one.
func (g *Graph) link(a, b int, cost float64) error {
	g.Connect(a, b, max(cost, 1e-6))
	if max(len(g.Nodes[a].Links), len(g.Nodes[b].Links)) > MaxDegree {
		return fmt.Errorf("a node has more than %d links", MaxDegree)
	}
	return nil
}

// number reads one with either decimal mark.
func number(text string) (float64, error) {
	v, err := strconv.ParseFloat(strings.Replace(strings.TrimSpace(text), ",", ".", 1), 64)
	if err != nil || !(math.Abs(v) < 1e15) {
		return 0, fmt.Errorf("%.40q is not a number", text)
	}
	return v, nil
}

func cost(text string) (float64, error) {
	v, err := number(text)
	if v < 0 {
		return 0, fmt.Errorf("the cost %v is negative", v)
	}
	return v, err
}
