package cli

import (
	"fmt"
	"strconv"
	"strings"
)

// Share is a flag given as a percentage, such as 1%, or as a fraction, such as 0.01.
type Share float64

// UnmarshalText reads either form.
func (s *Share) UnmarshalText(text []byte) error {
	number, percent := strings.CutSuffix(strings.TrimSpace(string(text)), "%")
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if percent {
		v /= 100
	}
	if err != nil || !(v > 0 && v < 1) {
		return fmt.Errorf("%q is not a share above 0%% and below 100%%; write 1%% or 0.01", text)
	}
	*s = Share(v)
	return nil
}
