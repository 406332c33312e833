package replay

import (
	"encoding/binary"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

// Stream is a trace, and how to play it. Each of its packets is a frame.
type Stream struct {
	Trace trace.Trace
	// Config's Kind is Audio by default. Its ClockRate is not used.
	Config playout.Config
	Mode   intermedia.Mode
}

const (
	// clockRate keeps the microseconds of a trace.
	clockRate      = 1_000_000
	reportInterval = 2 * time.Second
)

// epoch is the instant that a trace calls 0.
var epoch = time.Unix(0, 0)

// feed is a stream on its way through a group.
type feed struct {
	Schedule
	arrivals   []int // still to come
	member     *intermedia.Member
	nextReport time.Duration
	video      bool
}

// Group plays streams from one sender through the group playback clock, and
// returns the schedule of each. A sender report comes with a packet every 2 s.
func Group(streams ...Stream) ([]Schedule, error) {
	var group intermedia.Group
	feeds, schedules := make([]*feed, len(streams)), make([]Schedule, len(streams))
	for i, s := range streams {
		if s.Config.ClockRate = clockRate; s.Config.Kind == playout.Auto {
			s.Config.Kind = playout.Audio
		}
		buffer, err := playout.NewBuffer(s.Config)
		if err != nil {
			return nil, err
		}
		schedules[i] = newSchedule(s.Trace)
		schedules[i].Boundary = nevers(len(s.Trace.Packets))
		feeds[i] = &feed{Schedule: schedules[i], arrivals: s.Trace.Arrivals(), member: group.Add(buffer),
			nextReport: trace.Never, video: s.Config.Kind == playout.Video}
		feeds[i].member.SetMode(epoch, s.Mode)
	}
	for now := trace.Never; ; {
		var (
			first    *feed
			at       time.Duration
			arriving bool
		)
		for _, f := range feeds {
			if t, isArrival, ok := f.next(now); ok && (first == nil || t < at) {
				first, at, arriving = f, t, isArrival
			}
		}
		if first == nil {
			return schedules, nil
		}
		if now = at; arriving {
			first.arrive()
		} else if f, ok := first.member.Pop(epoch.Add(now)); ok && !f.Late {
			first.Play[index(f.Packets[0])] = now
		}
	}
}

// next returns when the feed next has work, and whether that is an arrival.
func (f *feed) next(now time.Duration) (at time.Duration, arriving, ok bool) {
	deadline, ok := f.member.Deadline()
	if ok {
		at = max(deadline.Sub(epoch), now)
	}
	if len(f.arrivals) > 0 && (!ok || f.Packets[f.arrivals[0]].Recv <= at) {
		return f.Packets[f.arrivals[0]].Recv, true, true
	}
	return at, false, ok
}

func (f *feed) arrive() {
	i := f.arrivals[0]
	f.arrivals = f.arrivals[1:]
	p, now := packet(i, f.Packets[i]), epoch.Add(f.Packets[i].Recv)
	f.noteBoundary(i, f.member.Buffer(), p.Timestamp)
	p.Marker = f.video
	f.member.Push(now, p)
	if send := f.Packets[i].Send; send >= f.nextReport {
		f.nextReport = send + reportInterval
		f.member.Report(now, &rtcp.SenderReport{NTPTime: ntp(send), RTPTime: p.Timestamp})
	}
}

// packet returns the packet at an index of a trace. Its payload is that index.
func packet(i int, p trace.Packet) *rtp.Packet {
	return &rtp.Packet{
		Header:  rtp.Header{PayloadType: 96, SequenceNumber: uint16(i), Timestamp: uint32(p.Send.Microseconds())},
		Payload: binary.BigEndian.AppendUint32(nil, uint32(i)),
	}
}

func index(p *rtp.Packet) int { return int(binary.BigEndian.Uint32(p.Payload)) }

func ntp(t time.Duration) uint64 {
	const unixEpoch = 2208988800
	at := epoch.Add(t)
	return uint64(at.Unix()+unixEpoch)<<32 + uint64(at.Nanosecond())<<32/uint64(time.Second)
}
