package bench

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/avsync/avsync/bench/internal/sheet"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/internal/encoding/usertext"
)

// Figures is how one policy, or another system, did on one trace. The measures
// are those of replay.Score.
type Figures struct {
	Trace   string  `json:"trace"`
	Policy  string  `json:"policy"`
	Delay   float64 `json:"delay_ms"`
	Late    float64 `json:"late_pct"`
	Shift   float64 `json:"shift_pct"`
	Penalty float64 `json:"penalty"`
	// Wasted is not known for other systems.
	Wasted *float64 `json:"wasted_pct,omitempty"`
	// Splices is how many the renderer made in a minute. It is known only for sound played through that.
	Splices *float64 `json:"splices_per_minute,omitempty"`
}

// ReadFigures reads another system's figures from a table with the columns
// trace, delay_ms, late_pct, shift_pct and penalty. The system is named after the file.
func ReadFigures(path string) ([]Figures, error) {
	lines, err := usertext.Read(path, 1<<20)
	if err != nil {
		return nil, err
	}
	figures, err := parseFigures(trace.NameOf(path), lines)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return figures, nil
}

func parseFigures(system string, lines []string) ([]Figures, error) {
	columns := []string{"trace", "delayms", "latepct", "shiftpct", "penalty"}
	s, err := sheet.Parse(lines, func(header []string) bool {
		return !slices.ContainsFunc(columns, func(c string) bool { return !slices.Contains(header, c) })
	})
	if errors.Is(err, sheet.ErrNoHeader) {
		return nil, errors.New("it has no header with trace, delay_ms, late_pct, shift_pct and penalty")
	}
	if err != nil {
		return nil, err
	}
	if len(s.Rows) == 0 {
		return nil, errors.New("it has a header and no figures")
	}
	s.PreferDecimal = true
	var figures []Figures
	for _, row := range s.Rows {
		name := slices.Index(s.Header, columns[0])
		f := Figures{Trace: trace.NameOf(row.Cells[name]), Policy: system}
		for i, value := range []*float64{&f.Delay, &f.Late, &f.Shift, &f.Penalty} {
			column := slices.Index(s.Header, columns[i+1])
			n, err := s.Number(row, column)
			if err != nil {
				return nil, err
			}
			if *value = round(n.Float()); *value < 0 {
				return nil, s.Errorf(row, column, "is negative")
			}
		}
		if slices.ContainsFunc(figures, func(o Figures) bool { return strings.EqualFold(o.Trace, f.Trace) }) {
			return nil, s.Errorf(row, name, "is there twice")
		}
		figures = append(figures, f)
	}
	return figures, nil
}
