package sheet

import (
	"slices"
	"strings"
	"testing"
)

func second(text string) ([]float64, error) {
	s, err := Parse(strings.Split(text, "\n"), func(h []string) bool { return slices.Equal(h, []string{"a", "bus"}) })
	if err != nil {
		return nil, err
	}
	var values []float64
	for _, row := range s.Rows {
		n, err := s.Number(row, 1)
		if err != nil {
			return nil, err
		}
		values = append(values, n.Float())
	}
	return values, nil
}

func TestWaysOfSaving(t *testing.T) {
	for _, text := range []string{
		"a,b_us\n1,1234\n2,-0.5",
		"Title, with a comma\n\nA;B (µs)\n1;1.234\n;\n2;-0,5\n",
		"sep=;\n\"a\";\"b us\"\n1;\"1 234\"\n2;−0,5",
		"# a\tb_us\n1\t1,234\n# note\na\tb_us\n2\t-.5",
		"a  b_us\n 1   1'234\n 2  -5e-1",
		"a|b_us\n1|1234.0|\n2|-0.50",
	} {
		if got, err := second(text); err != nil || !slices.Equal(got, []float64{1234, -0.5}) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	if got, err := second("a;b_us\n1;20.000\n2;1.020.000"); err != nil || got[0] != 20000 {
		t.Errorf("thousands: got %v, %v", got, err)
	}
}

func TestErrorsNameTheCell(t *testing.T) {
	for text, want := range map[string]string{
		"a,b_us\n1,x":          `line 2: b_us "x" is not a number`,
		"a;b_us\n1;20.000":     "decimal mark or a thousands separator",
		"a;b_us\n1;0.5\n2;1,5": `line 3: b_us "1,5" is not a number with the decimal mark '.'`,
		"a,b_us\n1,2,5":        "line 2 has 3 values",
		"a,b_us\n1,1e400":      "too large",
		"a,b_us\n#REF!,z":      `"z" is not a number`,
		"x,y\n1,2":             "no header",
	} {
		if _, err := second(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
