package sender

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

// This file has what AES67 receivers ask of a sender: a packet time, and timestamps that tell the time.

const (
	// MinPacketTime is the shortest of AES67.
	MinPacketTime = 125 * time.Microsecond
	// maxPCMPayload is the most that a chosen packet time may come to. It fits Ethernet over IPv4 and IPv6.
	maxPCMPayload = 1440
)

// PTP says that the system clock follows a grandmaster, so that timestamps can count from its epoch (RFC 7273 5.2).
type PTP struct {
	reference string
	taiOffset time.Duration
}

var grandmaster = regexp.MustCompile(`^([0-9A-F]{2}-){7}[0-9A-F]{2}:([1-9]?[0-9]|1[01][0-9]|12[0-7])$`)

// NewPTP takes a grandmaster's identity and domain, or "traceable", and how far PTP's time is ahead of the system clock.
func NewPTP(server string, taiOffset time.Duration) (*PTP, error) {
	if server != "traceable" {
		if server = strings.ToUpper(server); !grandmaster.MatchString(server) {
			return nil, errors.New("give the grandmaster's identity and a domain up to 127, such as 39-A7-94-FF-FE-07-CB-D0:0, or traceable")
		}
	}
	return &PTP{"ptp=IEEE1588-2008:" + server, taiOffset}, nil
}

// timestamp returns the ticks since PTP's epoch. Seconds are counted apart, as a float64 has too few digits for both.
func (p *PTP) timestamp(now time.Time, rate int) uint32 {
	tai := now.Add(p.taiOffset)
	return uint32(tai.Unix()*int64(rate) + ticks(time.Duration(tai.Nanosecond()), rate))
}

// applyTiming gives a track its packet time and reference clock, and says so in its description.
func (c Config) applyTiming(t *track, s *sdpfile.Stream) error {
	if t.ptp = c.PTP; c.PTP != nil {
		s.MediaClock = &sdpfile.MediaClock{Reference: c.PTP.reference}
	}
	pcm, ok := t.cutter.(*pcmCutter)
	if !ok {
		if c.PacketTime != 0 && t.format.Kind == media.Audio {
			return fmt.Errorf("a packet time can be chosen only for PCM and G.711, and the sound is %s, whose packets are sent as they are", t.format.Codec)
		}
		return nil
	}
	if c.PacketTime != 0 {
		samples, most := ticks(c.PacketTime, t.format.ClockRate), int64(maxPCMPayload/pcm.sampleSize)
		if samples > most {
			return fmt.Errorf("a packet time of %v is too long for this sound; %v fills a packet", c.PacketTime, pcm.clock.time(most).Truncate(time.Microsecond))
		}
		pcm.packetSize = int(max(samples, 1)) * pcm.sampleSize
	}
	s.PacketTime = pcm.clock.time(int64(pcm.packetSize / pcm.sampleSize))
	return nil
}
