package playout

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestThresholds(t *testing.T) {
	paper := Contract{MaxError: 2 * ms, MaxJitter: 800 * time.Microsecond, MaxLoss: 0.01}
	if got, _ := (Contract{}).Resolve(); got != paper {
		t.Errorf("default contract = %+v, want the paper's", got)
	}
	if got, want := paper.thresholds(1000), (Counters{800, 200, 10}); got != want {
		t.Errorf("the paper's example gives %+v, want %+v", got, want)
	}
	// 2.3263² × 0.995 / 0.005
	if got := paper.window(); got != 1077 {
		t.Errorf("window = %v, want 1077", got)
	}
	// J/E² = 0.04, where 2.1.6 has a root: 2/3 × (1 − 0.8).
	tight := Contract{MaxError: 10 * ms, MaxJitter: 2 * ms, MaxLoss: 0.05}
	if got, want := tight.thresholds(1000), (Counters{958, 133, 50}); got != want {
		t.Errorf("a tight contract gives %+v, want %+v", got, want)
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		"more than half of max error": {Contract: Contract{MaxError: 2 * ms, MaxJitter: 2 * ms}},
		"max error -1ms":              {Contract: Contract{MaxError: -ms}},
		"max jitter -1ms":             {Contract: Contract{MaxJitter: -ms}},
		"max loss 100%":               {Contract: Contract{MaxLoss: 1}},
		"max loss NaN":                {Contract: Contract{MaxLoss: math.NaN()}},
		`unknown policy "fast"`:       {Policy: "fast"},
		"clock rate -1":               {ClockRate: -1},
		"max delay -1ms":              {MaxDelay: -ms},
		"max packets 20000":           {MaxPackets: 20000},
	} {
		if _, err := NewBuffer(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want one with %q", err, want)
		}
	}
}
