package replay

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/sim/voice"
	"github.com/avsync/avsync/playout"
)

// Sound says what a trace's packets carry when it is played through the audio renderer.
type Sound struct {
	// Samples are mono at Rate, and are repeated as need be. By default they are
	// synthetic speech at 48 kHz.
	Samples []float32
	Rate    int
	// Heard, if not nil, is given the result of each pull.
	Heard func([]float32) error
}

// ThroughAudio ends the name of a policy that is heard through the renderer.
const ThroughAudio = "+audio"

// DefaultRate is that of the default sound.
const DefaultRate = 48000

const (
	pullLength = 10 * time.Millisecond
	// longestPacket is the most sound in a packet. A longer step in a trace is a pause.
	longestPacket = 120 * time.Millisecond
)

var speech = sync.OnceValue(func() []float32 { return voice.Speak(DefaultRate, 47*time.Second, 1) })

// Policy returns one of ours as heard through the renderer, which is pulled every
// 10 ms. A packet is played at the pull that holds its first sample.
func (s Sound) Policy(policy playout.Policy) Policy {
	if len(s.Samples) == 0 {
		s.Samples, s.Rate = speech(), 0
	}
	s.Rate = cmp.Or(s.Rate, DefaultRate)
	return Policy{string(policy) + ThroughAudio, func(t trace.Trace, cfg playout.Config) (Schedule, error) {
		cfg.Policy, cfg.Kind, cfg.ClockRate = policy, playout.Audio, s.Rate
		return s.play(t, cfg)
	}}
}

func (s Sound) play(t trace.Trace, cfg playout.Config) (Schedule, error) {
	schedule, arrivals, step := newSchedule(t), t.Arrivals(), min(t.Step(), longestPacket)
	buffer, err := playout.NewBuffer(cfg)
	if err != nil || len(arrivals) == 0 {
		return schedule, err
	}
	var group intermedia.Group
	member, now := group.Add(buffer), t.Packets[arrivals[0]].Recv
	// The time of the pull would turn packets that are not whole pulls apart into a steady shift.
	onGrid := !slices.ContainsFunc(t.Packets, func(p trace.Packet) bool { return (p.Send-t.Packets[0].Send)%pullLength != 0 })
	renderer, err := audio.NewRenderer(member, audio.Config{
		Codec: audio.L16, Input: audio.Format{Rate: s.Rate, Channels: 1},
		Played: func(f playout.Frame, heard time.Time) {
			if schedule.Play[f.Packets[0].SSRC] = now; !onGrid {
				schedule.Play[f.Packets[0].SSRC] = max(heard.Sub(epoch), now)
			}
		},
	})
	if err != nil {
		return schedule, err
	}
	schedule.Boundary = nevers(len(t.Packets))
	out := make([]float32, s.position(pullLength)+1)
	for pulled := time.Duration(0); len(arrivals) > 0 || !renderer.Drained(); now, pulled = now+pullLength, pulled+pullLength {
		for ; len(arrivals) > 0 && t.Packets[arrivals[0]].Recv <= now; arrivals = arrivals[1:] {
			i := arrivals[0]
			p := s.packet(t, i, step)
			schedule.noteBoundary(i, buffer, p.Timestamp)
			member.Push(epoch.Add(t.Packets[i].Recv), p)
		}
		out = out[:s.position(pulled+pullLength)-s.position(pulled)]
		if renderer.Pull(epoch.Add(now), 0, out); s.Heard != nil {
			if err := s.Heard(out); err != nil {
				return schedule, err
			}
		}
	}
	schedule.Sound = new(renderer.Stats())
	return schedule, nil
}

// position returns the number of samples in d.
func (s Sound) position(d time.Duration) int64 { return d.Microseconds() * int64(s.Rate) / 1e6 }

// packet returns the packet at an index of a trace, which it has for its SSRC.
// Its sound lasts until the next is sent, or the usual step if a pause follows.
func (s Sound) packet(t trace.Trace, i int, step time.Duration) *rtp.Packet {
	if i+1 < len(t.Packets) && t.Packets[i+1].Send-t.Packets[i].Send <= longestPacket {
		step = t.Packets[i+1].Send - t.Packets[i].Send
	}
	since := t.Packets[i].Send - t.Packets[0].Send
	from, to := s.position(since), s.position(since+step)
	payload := make([]byte, 0, 2*(to-from+1))
	for at := from; at < max(to, from+1); at++ {
		payload = binary.BigEndian.AppendUint16(payload, uint16(int16(min(max(s.Samples[at%int64(len(s.Samples))]*(1<<15), -1<<15), 1<<15-1))))
	}
	return &rtp.Packet{Header: rtp.Header{PayloadType: 96, SSRC: uint32(i), SequenceNumber: uint16(i), Timestamp: uint32(from)}, Payload: payload}
}
