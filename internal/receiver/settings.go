package receiver

import (
	"fmt"
	"time"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

// MaxOffset is the largest [Config.AVOffset], either way.
const MaxOffset = 10 * time.Second

// Settings is what can be changed while a receiver plays. Times are in milliseconds.
type Settings struct {
	Sync      bool    `json:"sync"`
	AVOffset  float64 `json:"av_offset_ms"`
	MaxError  float64 `json:"max_error_ms"`
	MaxJitter float64 `json:"max_jitter_ms"`
	MaxLoss   float64 `json:"max_loss_pct"`
	MinDelay  float64 `json:"min_delay_ms"`
	MaxDelay  float64 `json:"max_delay_ms"`
}

// Settings returns those in force.
func (r *Receiver) Settings() Settings {
	cfg, _ := r.cfg.Playout.Resolve() // it has been validated
	return Settings{
		Sync: r.cfg.Mode == intermedia.Intermedia, AVOffset: millis(r.cfg.AVOffset),
		MaxError: millis(cfg.MaxError), MaxJitter: millis(cfg.MaxJitter), MaxLoss: round(100 * cfg.MaxLoss),
		MinDelay: millis(cfg.MinDelay), MaxDelay: millis(cfg.MaxDelay),
	}
}

// Apply changes the settings of every stream, or else returns why it changes nothing.
func (r *Receiver) Apply(s Settings) error {
	duration := func(ms float64) time.Duration {
		return time.Duration(min(max(ms, -1e12), 1e12) * float64(time.Millisecond))
	}
	cfg, offset := r.cfg.Playout, duration(s.AVOffset)
	cfg.Contract = playout.Contract{MaxError: duration(s.MaxError), MaxJitter: duration(s.MaxJitter), MaxLoss: s.MaxLoss / 100}
	cfg.MinDelay, cfg.MaxDelay = duration(s.MinDelay), duration(s.MaxDelay)
	if _, err := cfg.Resolve(); err != nil {
		return err
	}
	if offset.Abs() > MaxOffset {
		return fmt.Errorf("the offset %v is more than %v", offset, MaxOffset)
	}
	if r.cfg.Playout, r.cfg.AVOffset, r.cfg.Mode = cfg, offset, intermedia.Intramedium; s.Sync {
		r.cfg.Mode = intermedia.Intermedia
	}
	for _, stream := range r.streams {
		_ = stream.buffer.SetContract(cfg.Contract, cfg.MinDelay, cfg.MaxDelay) // validated above
		stream.setTiming(r.now, r.cfg.Mode, offset)
	}
	return nil
}
