package sheet

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Number keeps its whole part apart, as a float64 cannot hold a time in nanoseconds.
type Number struct {
	Whole    int64
	Fraction float64
	// Precision is the worth of the last digit written.
	Precision float64
}

// Float returns the number.
func (n Number) Float() float64 { return float64(n.Whole) + n.Fraction }

var (
	// plain removes the marks that can only group digits.
	plain = strings.NewReplacer(" ", "", "\u00a0", "", "\u202f", "", "\u2009", "", "'", "", "’", "", "_", "", "−", "-")
	// grouped is a whole number with marks between its thousands, or its lakhs.
	grouped = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([.,]\d{2,3})*[.,]\d{3}$`)
	numeral = regexp.MustCompile(`^([-+]?[\d.,]*\d[.,]?)(?:[eE]([-+]?\d{1,3}))?$`)
)

// decimalMark returns the decimal mark that a cell proves the table to use, or 0.
func decimalMark(cell string) byte {
	last := strings.LastIndexAny(cell, ".,")
	if last < 0 || !numeral.MatchString(plain.Replace(cell)) {
		return 0
	}
	mark := cell[last]
	other := '.' + ',' - mark
	switch {
	case strings.IndexByte(cell, mark) < last && grouped.MatchString(cell):
		return other
	case strings.IndexByte(cell, mark) < last: // a date, perhaps
		return 0
	case strings.IndexByte(cell, other) >= 0, !grouped.MatchString(cell):
		return mark
	}
	return 0
}

// Number reads a cell.
func (s *Sheet) Number(row Row, column int) (Number, error) {
	if whole, err := strconv.ParseInt(row.Cells[column], 10, 64); err == nil {
		return Number{Whole: whole, Precision: 1}, nil
	}
	parts := numeral.FindStringSubmatch(plain.Replace(row.Cells[column]))
	if parts == nil {
		return Number{}, s.Errorf(row, column, "is not a number")
	}
	digits, mark := parts[1], s.decimal
	if last := strings.LastIndexAny(digits, ".,"); mark == 0 && last >= 0 {
		if !s.PreferDecimal {
			return Number{}, s.Errorf(row, column, "may have a decimal mark or a thousands separator; save the numbers without separators")
		}
		mark = digits[last]
	}
	whole, fraction, _ := strings.Cut(digits, string(mark))
	if strings.ContainsAny(whole, ".,") && !grouped.MatchString(whole) || strings.ContainsAny(fraction, ".,") {
		return Number{}, s.Errorf(row, column, "is not a number with the decimal mark %q, which other lines use", mark)
	}
	whole = strings.NewReplacer(".", "", ",", "").Replace(whole)
	exponent, _ := strconv.Atoi(parts[2]) // 0 if there is none
	value, err := strconv.ParseFloat(whole+"."+fraction+"e"+strconv.Itoa(exponent), 64)
	if err != nil || math.Abs(value) >= math.MaxInt64 {
		return Number{}, s.Errorf(row, column, "is too large")
	}
	n := Number{Whole: int64(value), Fraction: value - math.Trunc(value), Precision: math.Pow10(exponent - len(fraction))}
	if exact, err := strconv.ParseInt(whole, 10, 64); err == nil && exponent == 0 {
		part, _ := strconv.ParseFloat("0."+fraction, 64)
		n.Whole, n.Fraction = exact, math.Copysign(part, value)
	}
	return n, nil
}

// Integer reads a cell that must hold a whole number.
func (s *Sheet) Integer(row Row, column int) (int64, error) {
	n, err := s.Number(row, column)
	if err == nil && n.Fraction != 0 {
		err = s.Errorf(row, column, "is not a whole number")
	}
	return n.Whole, err
}
