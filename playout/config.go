package playout

import (
	"cmp"
	"fmt"
	"time"
)

// Kind says how packets form frames.
type Kind uint8

const (
	// Auto takes a stream with a 90 kHz clock for video, and any other for audio.
	Auto Kind = iota
	// Audio has one frame in each packet.
	Audio
	// Video has frames of one or more packets that share a timestamp.
	Video
)

// Policy names a rule for moving the playback clock.
type Policy string

const (
	// PBC lets the counters say when the clock moves and which way, and how long
	// to stay behind where stalls recur. Measured delays say how far. It waits for late sound rather than discard it, and
	// for lost video where the path repairs that.
	PBC Policy = "pbc"
	// PBC1998 is the rule of Liu's 1998 thesis, with the fewest repairs that make it defined.
	PBC1998 Policy = "pbc-1998"
)

// Config sets up a [Buffer] or a [Stream]. The zero value works.
type Config struct {
	Contract
	// Policy moves the clock. The default is PBC.
	Policy Policy
	// Profile is Conversation by default. PBC1998 has none.
	Profile Profile
	// Kind is Auto by default.
	Kind Kind
	// ClockRate is the rate of the RTP timestamps in hertz. By default it comes
	// from a static payload type, or else is measured; frames are passed on as
	// they come for the second or so that this takes.
	ClockRate int
	// ClockRates gives the rate of each dynamic payload type that the stream may change to,
	// as a call does from PCMA to Opus. Media time carries on across the change.
	ClockRates map[uint8]int
	// MinDelay and MaxDelay are the shortest and the longest that the clock makes
	// a frame wait when the frame came as fast as any has lately. The defaults are
	// 0 and 2 s, or MinDelay if that is more.
	MinDelay, MaxDelay time.Duration
	// MaxPackets bounds the span of sequence numbers held, and MaxBytes their
	// packets' size. Past either, the oldest packets are dropped. The defaults are
	// 16,384, which is also the most, and 32 MiB.
	MaxPackets, MaxBytes int
	// FrameStart reports whether a video packet with this payload can be the
	// first of a frame. It lets the buffer tell a frame that follows a lost one
	// from a frame that lost its own beginning. Without it, both are passed on;
	// see [Frame.Missing].
	FrameStart func(payload []byte) bool
	// KeyFrame reports whether a video packet with this payload shows its frame to be
	// one that decodes by itself. With it, the buffer knows what a loss has broken; see
	// [Frame.Broken]. Without it, each loss is taken to break 25 frames.
	KeyFrame func(payload []byte) bool
}

const (
	maxPackets   = 1 << 14 // well inside the half circle in which 16-bit numbers have an order
	maxClockRate = 100_000_000
)

// Resolve returns the configuration with its defaults filled in, or the reason why [NewBuffer] refuses it.
func (c Config) Resolve() (Config, error) {
	var err error
	if c.Contract, err = c.Contract.Resolve(); err != nil {
		return c, err
	}
	c.Policy = cmp.Or(c.Policy, PBC)
	c.Profile = cmp.Or(c.Profile, Conversation)
	c.MaxDelay = cmp.Or(c.MaxDelay, max(2*time.Second, c.MinDelay))
	c.MaxPackets = cmp.Or(c.MaxPackets, maxPackets)
	c.MaxBytes = cmp.Or(c.MaxBytes, 32<<20)
	for payloadType, rate := range c.ClockRates {
		if rate < 0 || rate > maxClockRate {
			return c, fmt.Errorf("clock rate %d Hz of payload type %d is not between 1 and %d", rate, payloadType, maxClockRate)
		}
	}
	switch {
	case c.Policy != PBC && c.Policy != PBC1998:
		return c, fmt.Errorf("unknown policy %q; use %s or %s", c.Policy, PBC, PBC1998)
	case c.Profile != Conversation && c.Profile != Listening:
		return c, fmt.Errorf("unknown profile %q; use %s or %s", c.Profile, Conversation, Listening)
	case c.Kind > Video:
		return c, fmt.Errorf("unknown kind %d", c.Kind)
	case c.ClockRate < 0 || c.ClockRate > maxClockRate:
		return c, fmt.Errorf("clock rate %d Hz is not between 1 and %d", c.ClockRate, maxClockRate)
	case c.MaxDelay < 0 || c.MaxDelay > time.Hour:
		return c, fmt.Errorf("max delay %v is not between 0 and 1h", c.MaxDelay)
	case c.MinDelay < 0 || c.MinDelay > c.MaxDelay:
		return c, fmt.Errorf("min delay %v is not between 0 and the max delay of %v", c.MinDelay, c.MaxDelay)
	case c.MaxPackets < 0 || c.MaxPackets > maxPackets:
		return c, fmt.Errorf("max packets %d is not between 1 and %d", c.MaxPackets, maxPackets)
	case c.MaxBytes < 0:
		return c, fmt.Errorf("max bytes %d is negative", c.MaxBytes)
	}
	return c, nil
}
