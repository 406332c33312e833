package main

import (
	"fmt"
	"strconv"
	"strings"
)

// share is a flag given as a percentage, such as 1%, or as a fraction, such as 0.01.
type share float64

func (s *share) UnmarshalText(text []byte) error {
	number, percent := strings.CutSuffix(strings.TrimSpace(string(text)), "%")
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if percent {
		v /= 100
	}
	if err != nil || !(v > 0 && v < 1) {
		return fmt.Errorf("%q is not a share above 0%% and below 100%%; write 1%% or 0.01", text)
	}
	*s = share(v)
	return nil
}
