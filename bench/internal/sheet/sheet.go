// Package sheet reads tables of numbers as spreadsheets and scripts save them:
// with any separator, a title above the header, and either decimal mark.
package sheet

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// ErrNoHeader is returned by [Parse] when no line is the header that was asked for.
var ErrNoHeader = errors.New("no header")

// headerWithin is the number of lines in which the header is looked for.
const headerWithin = 100

// Sheet is a table.
type Sheet struct {
	// Header holds the headings in lower case, with only their letters and
	// digits: "Send (µs)" is "sendus".
	Header []string
	Rows   []Row
	// PreferDecimal takes 1.234 and 1,234 for fractions when nothing in the table
	// tells. Otherwise they are then refused.
	PreferDecimal bool

	headings []string // as written
	decimal  byte     // the decimal mark, or 0 if nothing tells
}

// Row is a line that has data. It has at least as many cells as the header.
type Row struct {
	Line  int // from 1
	Cells []string
}

// Blank reports whether a cell is empty, or has a usual way of writing that it is.
func (r Row) Blank(column int) bool {
	switch strings.ToLower(r.Cells[column]) {
	case "", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", `\n`:
		return true
	}
	return false
}

// Parse reads the table under the first line that isHeader accepts. Blank lines,
// comments after # and repeats of the header are passed over.
func Parse(lines []string, isHeader func(header []string) bool) (*Sheet, error) {
	for i, line := range lines[:min(len(lines), headerWithin)] {
		for _, separator := range ",;\t| " {
			headings := split(strings.TrimLeft(line, "#"), separator)
			if s := (&Sheet{Header: fold(headings), headings: headings}); isHeader(s.Header) {
				return s, s.read(lines, i+1, separator)
			}
		}
	}
	return nil, ErrNoHeader
}

func (s *Sheet) read(lines []string, first int, separator rune) error {
	for i, line := range lines[first:] {
		row := Row{Line: first + i + 1, Cells: split(line, separator)}
		if !slices.ContainsFunc(row.Cells, filled) || isComment(row.Cells[0]) ||
			strings.IndexFunc(line, unicode.IsLetter) >= 0 && slices.Equal(fold(row.Cells), s.Header) {
			continue
		}
		for len(row.Cells) < len(s.Header) {
			row.Cells = append(row.Cells, "")
		}
		if slices.ContainsFunc(row.Cells[len(s.Header):], filled) {
			return fmt.Errorf("line %d has %d values, and the header has %d; a number with a %q in it needs quotes",
				row.Line, len(row.Cells), len(s.Header), separator)
		}
		for _, cell := range row.Cells {
			if s.decimal == 0 {
				s.decimal = decimalMark(cell)
			}
		}
		s.Rows = append(s.Rows, row)
	}
	return nil
}

// isComment tells a comment from a spreadsheet's error, such as #REF! or #N/A.
func isComment(cell string) bool {
	return strings.HasPrefix(cell, "#") && (strings.Contains(cell, " ") || !strings.ContainsAny(cell, "!?/"))
}

func filled(cell string) bool { return cell != "" }

func split(line string, separator rune) []string {
	var cells []string
	switch {
	case separator == ' ':
		cells = strings.Fields(line)
	case strings.Contains(line, `"`):
		r := csv.NewReader(strings.NewReader(line))
		r.Comma, r.LazyQuotes, r.TrimLeadingSpace = separator, true, separator != '\t'
		cells, _ = r.Read() // one line with lazy quotes always parses
	default:
		cells = strings.Split(line, string(separator))
	}
	for i, cell := range cells {
		cells[i] = strings.TrimFunc(cell, func(r rune) bool {
			return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune(`"'=`, r)
		})
	}
	return cells
}

func fold(headings []string) []string {
	folded := make([]string, len(headings))
	for i, heading := range headings {
		folded[i] = strings.Map(func(r rune) rune {
			switch {
			case r == 'µ', r == 'μ', r == '\ufffd': // the last is a µ in a code page
				return 'u'
			case unicode.IsLetter(r), unicode.IsDigit(r):
				return unicode.ToLower(r)
			}
			return -1
		}, heading)
	}
	return folded
}

// Errorf returns an error that names a cell and its value, and then says what is wrong with it.
func (s *Sheet) Errorf(row Row, column int, format string, args ...any) error {
	return fmt.Errorf("line %d: %.40s %.40q %s", row.Line, s.headings[column], row.Cells[column], fmt.Sprintf(format, args...))
}
