package house

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

const pullLength = 10 * ms

// room is one receiver. Its times are true ones, of which its code knows nothing.
type room struct {
	number   int
	down, up Path
	opened   time.Duration
	// Its clock reads zero at a true time of 0, and gains drift. Its sound card gains cardDrift, and is latency long.
	zero             time.Time
	drift, cardDrift float64
	latency          time.Duration

	group        intermedia.Group
	sound, video *intermedia.Member
	renderer     *audio.Renderer
	together     *intermedia.Room

	inbox            []datagram
	lastDown, lastUp time.Duration
	next, pullAt     time.Duration
	pulls            int
	samples          [2 * rate * pullLength / time.Second]float32

	audible, joined, alone    bool
	delay, lipSync            time.Duration
	played, silent, concealed time.Duration // since it was first heard, but the last before
}

func (h *house) open(now time.Duration) error {
	r := &room{
		number: h.started, opened: now + time.Duration(h.random.Int64N(int64(pullLength))),
		zero: time.Unix(1.8e9, 0), cardDrift: h.drift(), latency: 15*ms + time.Duration(h.random.Int64N(int64(25*ms))),
	}
	if !h.ClocksAgree {
		r.zero, r.drift = r.zero.Add(time.Duration(h.random.Int64N(int64(24*time.Hour)))), h.drift()
	}
	r.down, r.up = h.Path(r.number)
	r.next, r.pullAt = r.opened, r.opened
	for _, stream := range []struct {
		member **intermedia.Member
		kind   playout.Kind
		rate   int
	}{{&r.sound, playout.Audio, rate}, {&r.video, playout.Video, 90000}} {
		cfg := h.Playout
		cfg.Kind, cfg.ClockRate = stream.kind, stream.rate
		buffer, err := playout.NewBuffer(cfg)
		if err != nil {
			return err
		}
		*stream.member = r.group.Add(buffer)
	}
	r.together = intermedia.NewRoom(r.clock(now), intermedia.RoomConfig{
		MaxDelay: h.Playout.MaxDelay, ClocksAgree: h.ClocksAgree, Rand: rand.New(rand.NewPCG(h.Seed, uint64(r.number))),
	})
	r.together.Follow(r.clock(now), r.sound, soundSSRC)
	h.rooms, h.started = append(h.rooms, r), h.started+1
	var err error
	r.renderer, err = audio.NewRenderer(r.sound, audio.Config{Codec: audio.L24, Input: audio.Format{Rate: rate, Channels: 2}})
	return err
}

func (r *room) clock(t time.Duration) time.Time {
	return r.zero.Add(t + time.Duration(r.drift*float64(t)))
}

func (r *room) trueTime(t time.Time) time.Duration {
	return time.Duration(float64(t.Sub(r.zero))/(1+r.drift)) + time.Microsecond // never before it, for rounding
}

func (r *room) leads(now time.Duration) bool {
	return slices.ContainsFunc(r.together.Status(r.clock(now)), func(s intermedia.RoomStatus) bool { return s.Self && s.Leads })
}

// advance does all that is due before a time.
func (r *room) advance(h *house, until time.Duration) {
	for {
		pollAt := max(r.trueTime(r.together.Deadline()), until-tick)
		if r.next = min(pollAt, r.pullAt); len(r.inbox) > 0 {
			r.next = min(r.next, r.inbox[0].at)
		}
		switch now := r.next; {
		case now >= until:
			return
		case len(r.inbox) > 0 && now == r.inbox[0].at:
			r.receive(r.inbox[0])
			r.inbox = r.inbox[:copy(r.inbox, r.inbox[1:])]
		case now == r.pullAt:
			r.pull(h, now)
		default:
			if packets := r.together.Poll(r.clock(now)); packets != nil {
				r.send(h, now, packets)
			}
		}
	}
}

func (r *room) receive(d datagram) {
	switch arrival := r.clock(d.at); {
	case d.from != nil:
		r.together.Receive(arrival, d.control)
	case d.packet == nil:
		r.sound.Report(arrival, d.control[0].(*rtcp.SenderReport))
		r.video.Report(arrival, d.control[1].(*rtcp.SenderReport))
	case d.packet.SSRC == soundSSRC:
		r.sound.Push(arrival, d.packet)
	default:
		r.video.Push(arrival, d.packet)
	}
}

// send passes a message through its wire format, which is read once for all who get it.
func (r *room) send(h *house, now time.Duration, packets []rtcp.Packet) {
	if h.Forge != nil {
		packets = h.Forge(r.number, packets)
	}
	const headers = 28
	data, _ := rtcp.Marshal(packets) // one that cannot be written or read is lost
	if packets, err := rtcp.Unmarshal(data); err == nil {
		r.lastUp = max(r.lastUp, now+r.up(h.random))
		h.hub, h.rtcpSize = append(h.hub, datagram{at: r.lastUp, from: r, control: packets}), h.rtcpSize+headers+len(data)
	}
}

// due returns when the sound card would like a pull, which then comes up to 2 ms later.
func (r *room) due() time.Duration {
	return r.opened + time.Duration(float64(time.Duration(r.pulls)*pullLength)/(1+r.cardDrift))
}

func (r *room) pull(h *house, now time.Duration) {
	heard, clock := r.due()+r.latency, r.clock(now)
	r.renderer.Pull(clock, r.clock(heard).Sub(clock), r.samples[:])
	r.pulls++
	r.pullAt = r.due() + time.Duration(h.random.Int64N(int64(2*ms)))

	step, _ := r.sound.Step(clock)
	x, y := float64(r.samples[0]), float64(r.samples[1])
	r.alone, r.audible = step == intermedia.Alone, math.Abs(math.Hypot(x, y)-radius) < radius/10
	if r.audible {
		if r.played == 0 {
			r.concealed = r.renderer.Stats().Concealed
		}
		// The sample's angle is its media time but for whole seconds, and the delay is less than one.
		media := heard.Seconds() * (1 + h.senderDrift)
		r.delay = time.Duration(math.Mod(media+1-math.Atan2(y, x)/(2*math.Pi), 1) * float64(time.Second))
	}
	if r.audible || r.played > 0 {
		if r.played += pullLength; !r.audible {
			r.silent += pullLength
		}
	}
	for f, ok := r.video.Pop(clock); ok; f, ok = r.video.Pop(clock) {
		shown := max(r.trueTime(f.Due), r.trueTime(f.Arrival))
		if _, reported := r.video.Captured(f.Media); r.audible && reported {
			r.lipSync = max(r.lipSync, (shown - h.captured(int(f.Packets[0].Timestamp/1800)) - r.delay).Abs())
		}
	}
}
