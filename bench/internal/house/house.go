// Package house simulates many rooms that play one stream together. Each has the real buffers, group
// clock and renderer, and a clock and a sound card of its own. They are judged by the samples that they play.
package house

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

const (
	ms = time.Millisecond
	// The sound is a point that goes round a circle once a second, in two channels, so any sample tells its own time.
	rate, radius = 1000, 0.5
	packetLength = 20 * ms
	// The picture only has to bring the stream to about 3 Mbit/s, of which the rooms' RTCP is a share.
	pictureLength, pictureSize = 40 * ms, 14700
	soundSSRC, pictureSSRC     = 1, 2
	// tick is how often the hub passes on what has reached it, and sampling how often the rooms are compared.
	tick, sampling = ms, 100 * ms
)

// Path draws the one-way delay between a room and the hub that all are joined by. Packets keep their order.
type Path func(random *rand.Rand) time.Duration

// LAN is a switch and a host's network stack.
func LAN(random *rand.Rand) time.Duration {
	return 150*time.Microsecond + exponential(random, 100*time.Microsecond)
}

// WiFi waits for the air, and now and then for many retries.
func WiFi(random *rand.Rand) time.Duration {
	if delay := ms + exponential(random, 2*ms); random.IntN(100) > 0 {
		return delay
	}
	return 10*ms + time.Duration(random.Int64N(int64(30*ms)))
}

func exponential(random *rand.Rand, mean time.Duration) time.Duration {
	return time.Duration(random.ExpFloat64() * float64(mean))
}

// Config describes a house.
type Config struct {
	Rooms  int
	Length time.Duration
	Seed   uint64
	// Path returns the paths from the hub to a room and back. Rooms are numbered in the order that they start.
	Path func(room int) (down, up Path)
	// Drift is the most that any clock or sound card is off, and ControlLoss the share of the rooms' RTCP that each misses.
	Drift, ControlLoss float64
	// Turnover, unless it is 0, is how often one room dies and another starts. Every third to die is the leader.
	Turnover time.Duration
	// Burst, unless it is 0, is how many packets of sound the sender gathers before it sends them.
	Burst int
	// WallStep, unless it is 0, is when the sender's wall clock steps by an hour.
	WallStep time.Duration
	// ClocksAgree gives all the rooms one wall clock, and tells them so.
	ClocksAgree bool
	Playout     playout.Config
	// Forge, if not nil, may replace what a room sends.
	Forge func(room int, packets []rtcp.Packet) []rtcp.Packet
}

// Result is what was heard.
type Result struct {
	// Spreads has, for each tenth of a second, the time from the earliest room that can be heard to the latest.
	Spreads []time.Duration
	// Delays has the middle room's delay from capture, at the same moments.
	Delays []time.Duration
	// Joins has how long each room was silent, and FirstOffsets how far it then was from the middle room.
	Joins, FirstOffsets []time.Duration
	// LipSync has the worst room's distance between picture and sound, at the same moments as Spreads.
	LipSync []time.Duration
	// Gaps is the share of the time that rooms which had been heard were silent or concealing.
	Gaps float64
	// Alone is the number of rooms that end up playing by themselves. They are not compared.
	Alone int
	// Leader is the number of the room that ends up leading.
	Leader int
	// ControlShare is the rooms' RTCP as a share of the stream, with IP and UDP headers.
	ControlShare float64
}

// datagram is on its way to the hub or to a room.
type datagram struct {
	at      time.Duration
	from    *room
	packet  *rtp.Packet
	control []rtcp.Packet
}

type house struct {
	Config
	Result
	random  *rand.Rand
	rooms   []*room
	started int
	hub     []datagram

	senderDrift           float64
	packets               int
	streamBytes, rtcpSize int
	gaps, played          time.Duration
}

// Run plays the stream through the house.
func Run(ctx context.Context, cfg Config) (Result, error) {
	h := &house{Config: cfg, random: rand.New(rand.NewPCG(cfg.Seed, 19))}
	h.senderDrift = h.drift()
	for range cfg.Rooms {
		if err := h.open(0); err != nil {
			return Result{}, err
		}
	}
	for now := tick; now <= cfg.Length; now += tick {
		for _, r := range h.rooms {
			if r.next < now {
				r.advance(h, now)
			}
		}
		for h.nextSent() < now {
			h.send()
		}
		if h.forward(now); now%sampling == 0 {
			h.compare(now)
		}
		if cfg.Turnover > 0 && now%cfg.Turnover == 0 {
			h.kill(int(now/cfg.Turnover)%3 == 0, now)
			if err := h.open(now); err != nil {
				return Result{}, err
			}
		}
		if now%time.Second == 0 && ctx.Err() != nil {
			return Result{}, ctx.Err()
		}
	}
	for _, r := range h.rooms {
		if h.tally(r); r.alone {
			h.Alone++
		}
		if r.leads(cfg.Length) {
			h.Leader = r.number
		}
	}
	h.ControlShare, h.Gaps = float64(h.rtcpSize)/float64(h.streamBytes), h.gaps.Seconds()/max(h.played, 1).Seconds()
	return h.Result, nil
}

func (h *house) drift() float64 { return h.Drift * (2*h.random.Float64() - 1) }

func (h *house) kill(leader bool, now time.Duration) {
	i := h.random.IntN(len(h.rooms))
	if leader {
		i = max(slices.IndexFunc(h.rooms, func(r *room) bool { return r.leads(now) }), 0)
	}
	h.tally(h.rooms[i])
	h.rooms = slices.Delete(h.rooms, i, i+1)
}

func (h *house) tally(r *room) {
	h.gaps, h.played = h.gaps+r.silent+r.renderer.Stats().Concealed-r.concealed, h.played+r.played
}

// captured returns the true time at which a packet's sound starts.
func (h *house) captured(packet int) time.Duration {
	return time.Duration(float64(time.Duration(packet)*packetLength) / (1 + h.senderDrift))
}

// nextSent returns when the next packet leaves the sender.
func (h *house) nextSent() time.Duration {
	burst := max(h.Burst, 1)
	return h.captured((h.packets/burst + 1) * burst)
}

var picture = make([]byte, pictureSize)

// send puts the sender's next packet of sound on the hub, with any picture and reports.
func (h *house) send() {
	const perPacket, headers = int(rate * packetLength / time.Second), 40
	i, at := h.packets, h.nextSent()
	var sound []byte
	for k := range perPacket {
		y, x := math.Sincos(2 * math.Pi * float64(i*perPacket+k) / rate)
		for _, v := range [2]int32{int32(radius * x * (1 << 23)), int32(radius * y * (1 << 23))} {
			sound = append(sound, byte(v>>16), byte(v>>8), byte(v))
		}
	}
	header := rtp.Header{SSRC: soundSSRC, PayloadType: 97, SequenceNumber: uint16(i), Timestamp: uint32(i * perPacket)}
	h.hub = append(h.hub, datagram{at: at, packet: &rtp.Packet{Header: header, Payload: sound}})
	if h.streamBytes += headers + len(sound); i%2 == 0 {
		header = rtp.Header{SSRC: pictureSSRC, PayloadType: 96, Marker: true, SequenceNumber: uint16(i / 2), Timestamp: uint32(i * 1800)}
		h.hub = append(h.hub, datagram{at: at + 7*ms, packet: &rtp.Packet{Header: header, Payload: picture}})
		h.streamBytes += headers + len(picture)
	}
	if h.packets++; i%50 == 0 {
		wall := 3.9e9*time.Second + h.captured(i)
		if h.WallStep > 0 && at > h.WallStep {
			wall += time.Hour
		}
		ntp := uint64(wall/time.Second)<<32 + uint64(wall%time.Second)<<32/1e9
		h.hub = append(h.hub, datagram{at: at, control: []rtcp.Packet{
			&rtcp.SenderReport{SSRC: soundSSRC, NTPTime: ntp, RTPTime: uint32(i * perPacket)},
			&rtcp.SenderReport{SSRC: pictureSSRC, NTPTime: ntp, RTPTime: uint32(i * 1800)},
		}})
	}
}

// forward passes on to every room what has reached the hub.
func (h *house) forward(now time.Duration) {
	slices.SortStableFunc(h.hub, func(a, b datagram) int { return cmp.Compare(a.at, b.at) })
	for ; len(h.hub) > 0 && h.hub[0].at < now; h.hub = h.hub[1:] {
		for _, r := range h.rooms {
			if d := h.hub[0]; d.from == nil || d.from != r && h.random.Float64() >= h.ControlLoss {
				r.lastDown = max(r.lastDown, d.at+r.down(h.random))
				d.at = r.lastDown
				r.inbox, r.next = append(r.inbox, d), min(r.next, d.at)
			}
		}
	}
}

func (h *house) compare(now time.Duration) {
	var delays []time.Duration
	var lipSync time.Duration
	for _, r := range h.rooms {
		if r.audible && !r.alone {
			delays, lipSync, r.lipSync = append(delays, r.delay), max(lipSync, r.lipSync), 0
		}
	}
	if len(delays) == 0 {
		return
	}
	slices.Sort(delays)
	middle := delays[len(delays)/2]
	h.Spreads, h.Delays, h.LipSync = append(h.Spreads, delays[len(delays)-1]-delays[0]), append(h.Delays, middle), append(h.LipSync, lipSync)
	for _, r := range h.rooms {
		if r.audible && !r.alone && !r.joined {
			r.joined, h.Joins, h.FirstOffsets = true, append(h.Joins, now-r.opened), append(h.FirstOffsets, (r.delay-middle).Abs())
		}
	}
}

// Percentile returns the value that a share of some times are within, or 0 if there are none.
func Percentile(times []time.Duration, share float64) time.Duration {
	if len(times) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(times))[int(share*float64(len(times)-1))]
}
