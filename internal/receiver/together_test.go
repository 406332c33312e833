package receiver

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/internal/testenv"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

const (
	hallRate, hallPacket = 16000, 10 * ms
	inStep               = 300 * time.Microsecond
)

var hallSound = media.Format{Kind: media.Audio, Codec: media.L16, PayloadType: 96, ClockRate: hallRate, Channels: 1}

// hall is receivers on one group, under SRTP. They all start at the same instant, by clocks that are hours apart.
type hall struct {
	t       *testing.T
	format  media.Format
	sender  *srtp.Session
	rooms   []*hallRoom
	elapsed time.Duration
	// restarts moves the next stream's sequence numbers and timestamps.
	restarts int
}

type hallRoom struct {
	*Receiver
	// path is the delay to the group and from it. latency is that of its speaker, or 0 if it has none.
	path, latency, trim time.Duration
	apart               bool
	// plugged is when its speaker starts.
	plugged time.Duration
	// opened is when it starts, and deafFrom, unless it is 0, when it stops getting the stream.
	opened, deafFrom time.Duration
	// It is not run from stalled until resumed, while its speaker plays on.
	stalled, resumed time.Duration
	// frozen stops the speaker instead.
	frozen   bool
	maxDelay time.Duration
	// unheard keeps what it sends from the group.
	unheard bool
	// warns lets it warn, and said has what it said.
	warns bool
	said  []string

	pulled time.Duration
	zero   time.Time
	inbox  script
	clicks []time.Duration // when each was heard, or each frame shown
	loud   bool
}

func newHall(t *testing.T, format media.Format, rooms ...*hallRoom) *hall {
	t.Helper()
	key, err := srtp.ParseKey("MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5")
	if err != nil {
		t.Fatal(err)
	}
	ses := sdpfile.NewStream(netip.MustParseAddrPort("239.1.2.3:5004"))
	ses.Kind, ses.Formats, ses.Encrypted, ses.Keys = format.Kind, []media.Format{format}, true, []srtp.Key{key}
	for i, r := range rooms {
		r.zero = epoch.Add(time.Duration(i) * 5 * time.Hour)
		cfg := Config{Sessions: []sdpfile.Stream{ses}, AVOffset: r.trim, Rand: rand.New(rand.NewPCG(uint64(i), 0)), Playout: playout.Config{MaxDelay: r.maxDelay}}
		cfg.Warn = func(text string) {
			if r.said = append(r.said, text); !r.warns {
				t.Errorf("room %d: %s", i, text)
			}
		}
		r.pulled = max(r.plugged, r.opened)
		if !r.apart {
			cfg.Together = &Together{}
		}
		if r.latency > 0 {
			cfg.Mix = audio.Format{Rate: hallRate, Channels: 1}
		} else {
			cfg.Play = func(p Played) { r.clicks = append(r.clicks, p.PTS) }
		}
		if r.Receiver, err = New(r.zero.Add(r.opened), cfg); err != nil {
			t.Fatal(err)
		}
	}
	return &hall{t: t, format: format, sender: srtp.NewSession(key), rooms: rooms}
}

// post sends a datagram to the group, from a room or else from the sender.
func (h *hall) post(from *hallRoom, data []byte) {
	at, source := h.elapsed, netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(2 + slices.Index(h.rooms, from))}), 5005)
	if from != nil {
		at += from.path
	}
	for _, r := range h.rooms {
		if at < r.opened || from != nil && from.unheard || from == nil && r.deafFrom > 0 && at > r.deafFrom {
			continue
		}
		r.inbox = append(r.inbox, delivery{0, transport.Datagram{Data: bytes.Clone(data), From: source, Arrival: r.zero.Add(at + r.path)}})
		slices.SortStableFunc(r.inbox, func(a, b delivery) int { return a.Arrival.Compare(b.Arrival) })
	}
}

func (h *hall) wait(length time.Duration) {
	for end := h.elapsed + length; h.elapsed < end; h.elapsed += ms {
		for _, r := range h.rooms {
			stalled := h.elapsed >= r.stalled && h.elapsed < r.resumed
			if h.elapsed < r.opened || stalled && !r.frozen {
				continue
			} else if stalled {
				r.pulled = r.resumed
			}
			now, send := r.zero.Add(h.elapsed), func(_ int, data []byte, _ netip.AddrPort) { h.post(r, data) }
			for ; len(r.inbox) > 0 && !r.inbox[0].Arrival.After(now); r.inbox = r.inbox[1:] {
				_ = r.Receive(0, r.inbox[0].Datagram) // there is no output to fail
			}
			for _ = r.Advance(now); r.latency > 0 && r.pulled <= h.elapsed; r.pulled += pullLength {
				r.listen(h.elapsed)
			}
			r.TellRooms(now, send)
			r.Feedback(now, false, send)
		}
	}
}

func (r *hallRoom) listen(at time.Duration) {
	var samples [hallRate * pullLength / sec]float32
	r.Pull(r.zero.Add(at), r.pulled+r.latency-at, samples[:])
	for i, v := range samples {
		if v > 0.4 && !r.loud {
			r.clicks = append(r.clicks, r.pulled+r.latency+time.Duration(i)*sec/hallRate)
		}
		r.loud = v > 0.4
	}
}

// announce sends a stream, and then is quiet for a second. It leaves in each room only what was played of that stream.
func (h *hall) announce(ssrc uint32, length time.Duration, payload func(packet int) []byte) {
	for _, r := range h.rooms {
		r.clicks = nil
	}
	for i := range int(length / hallPacket) {
		header := rtp.Header{
			Version: 2, PayloadType: 96, Marker: h.format.Codec != media.L16, SSRC: ssrc,
			SequenceNumber: uint16(i + 9000*h.restarts), Timestamp: ssrc*1e6 - uint32(h.restarts)*7e8 + uint32(i*h.format.ClockRate/int(sec/hallPacket)),
		}
		data, _ := (&rtp.Packet{Header: header, Payload: payload(i)}).Marshal()
		data, err := h.sender.Seal(data)
		if err != nil {
			h.t.Fatal(err)
		}
		h.post(nil, data)
		h.wait(hallPacket)
	}
	h.wait(sec)
}

// clicking is a quiet tone with four clicks a second. The first is 25 ms in.
func clicking(packet int) (payload []byte) {
	const n = int(hallRate * hallPacket / sec)
	for i := packet * n; i < (packet+1)*n; i++ {
		v := 1500 * math.Sin(2*math.Pi*220*float64(i)/hallRate)
		if at := i%(hallRate/4) - hallRate/40; at >= 0 && at < 16 {
			v = 29000
		}
		payload = binary.BigEndian.AppendUint16(payload, uint16(int16(v)))
	}
	return payload
}

// wantBehind checks that a room played each of the last n clicks some time after the first room did.
func (h *hall) wantBehind(room, n int, by, within time.Duration) {
	h.t.Helper()
	first, other := h.rooms[0].clicks, h.rooms[room].clicks
	if min(len(first), len(other)) < n {
		h.t.Fatalf("room 0 played %d and room %d played %d, want %d", len(first), room, len(other), n)
	}
	for i := range n {
		if got := other[len(other)-n+i] - first[len(first)-n+i]; (got - by).Abs() > within {
			h.t.Errorf("room %d played %d of %d %v after room 0, want %v", room, i, n, got, by)
			return
		}
	}
}

func TestRoomsPlayEachAnnouncementTogether(t *testing.T) {
	for name, pause := range map[string]time.Duration{"soon after": 0, "once the first has timed out": streamTimeout + 5*sec} {
		t.Run(name, func(t *testing.T) {
			bystander, solitary := &hallRoom{path: ms, latency: 20 * ms, apart: true}, &hallRoom{path: ms, latency: 20 * ms, apart: true}
			h := newHall(t, hallSound, &hallRoom{path: ms, latency: 20 * ms}, &hallRoom{path: 40 * ms, latency: 35 * ms},
				&hallRoom{path: 3 * ms, latency: 25 * ms, trim: -20 * ms}, bystander)
			h.announce(7, 15*sec, clicking)
			h.wantBehind(1, 20, 0, inStep)
			h.wantBehind(2, 20, -20*ms, inStep)
			if rooms := h.rooms[0].Report().Rooms; len(rooms) != 3 || !slices.ContainsFunc(rooms, func(r RoomReport) bool { return r.SetsDelay && r.SSRC == h.rooms[1].sessions[0].rtcp.SSRC() }) {
				t.Errorf("the far room of three should set the delay: %+v", rooms)
			}
			newHall(t, hallSound, solitary).announce(7, 15*sec, clicking)
			if skipped := bystander.Report().Skipped; !slices.Equal(bystander.clicks, solitary.clicks) || skipped != (Skipped{}) {
				t.Errorf("a receiver that takes no part played at %v and not %v, and skipped %+v", bystander.clicks, solitary.clicks, skipped)
			}

			for _, ssrc := range []uint32{9, 3} {
				h.wait(pause)
				h.announce(ssrc, 4*sec, clicking)
				h.wantBehind(1, 16, 0, 2*inStep) // which is every click, while the new buffers settle
				h.wantBehind(2, 16, -20*ms, 2*inStep)
			}
		})
	}
}

func TestRoomsWaitAtOnceForASpeakerThatStartsLate(t *testing.T) {
	h := newHall(t, hallSound, &hallRoom{path: ms, latency: 10 * ms}, &hallRoom{path: ms, latency: 90 * ms, plugged: 2 * sec})
	h.announce(7, 6*sec, clicking)
	h.wantBehind(1, 9, 0, 5*ms)
}

func TestRoomsPresentFramesTogether(t *testing.T) {
	for name, tc := range map[string]struct {
		format  media.Format
		payload []byte
	}{
		"video alone": {camera().format, keyFrame(1, 1000)[0]},
		"AAC": {
			media.Format{Kind: media.Audio, Codec: media.AAC, PayloadType: 96, ClockRate: 102400, Channels: 2, Config: []byte{0x11, 0x90}, SizeBits: 13, IndexBits: 3},
			append([]byte{0, 16, 640 >> 5, 0}, make([]byte, 640)...), // the rate makes its 1,024 samples one of our packets
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHall(t, tc.format, &hallRoom{path: ms}, &hallRoom{path: 40 * ms})
			h.announce(7, 10*sec, func(int) []byte { return tc.payload })
			h.wantBehind(1, 400, 0, inStep)
		})
	}
}

func TestRoomsFollowASenderThatRestartsWithItsSSRC(t *testing.T) {
	h := newHall(t, hallSound, &hallRoom{path: ms, latency: 20 * ms}, &hallRoom{path: 40 * ms, latency: 35 * ms})
	h.announce(7, 8*sec, clicking)
	h.restarts++
	h.announce(7, 5*sec, clicking)
	h.wantBehind(1, 16, 0, 2*inStep)
}

func TestASlowRoomThatStartsFirstIsTheOneToPlayAlone(t *testing.T) {
	near := func() *hallRoom {
		return &hallRoom{path: ms, latency: 20 * ms, maxDelay: 200 * ms, opened: 3 * sec, warns: true}
	}
	h := newHall(t, hallSound, near(), near(), &hallRoom{path: 400 * ms, latency: 20 * ms, maxDelay: 200 * ms, warns: true})
	h.rooms[1].latency = 45 * ms
	h.announce(7, 25*sec, clicking)
	h.wantBehind(1, 20, 0, inStep)
	if said := h.rooms[2].said; len(said) != 1 || !strings.Contains(said[0], "plays alone") {
		t.Errorf("the slow room said %q", said)
	}
}

func TestRoomsReplaceALeaderThatHasLostTheStream(t *testing.T) {
	h := newHall(t, hallSound, &hallRoom{path: ms, latency: 20 * ms, opened: 2 * sec}, &hallRoom{path: 30 * ms, latency: 40 * ms, opened: 80 * sec},
		&hallRoom{path: ms, latency: 20 * ms, deafFrom: 8 * sec})
	h.announce(7, 110*sec, clicking)
	h.wantBehind(1, 40, 0, inStep)
}

func TestARoomThatStallsDelaysNobody(t *testing.T) {
	for _, stall := range []time.Duration{100 * ms, 300 * ms, sec} {
		for what, frozen := range map[string]bool{"receiver": false, "speaker": true} {
			t.Run(fmt.Sprint(what, " for ", stall), func(t *testing.T) {
				h := newHall(t, hallSound, &hallRoom{path: ms, latency: 40 * ms}, &hallRoom{path: ms, latency: 40 * ms, stalled: 8 * sec, resumed: 8*sec + stall, frozen: frozen})
				h.announce(7, 16*sec, clicking)
				h.wantBehind(1, 20, 0, inStep)
				clicks := h.rooms[0].clicks
				if moved := clicks[len(clicks)-1] - clicks[len(clicks)-41] - 10*sec; moved > 5*ms {
					t.Errorf("it has delayed the other room by %v", moved)
				}
			})
		}
	}
}

func TestARoomThatNobodyHearsSaysSo(t *testing.T) {
	h := newHall(t, hallSound, &hallRoom{path: ms, latency: 20 * ms}, &hallRoom{path: ms, latency: 20 * ms, opened: 2 * sec, unheard: true, warns: true})
	h.announce(7, 35*sec, clicking)
	if r := h.rooms[1]; len(r.said) != 1 || !strings.Contains(r.said[0], "--ttl") || len(r.clicks) == 0 {
		t.Errorf("it played %d clicks, and said %q", len(r.clicks), r.said)
	}
}

func TestRoomsHearEachOtherThroughASourceFilter(t *testing.T) {
	h := newHall(t, hallSound, &hallRoom{path: ms, latency: 20 * ms})
	h.announce(7, 2*sec, clicking)
	var message []byte
	h.rooms[0].TellRooms(h.rooms[0].zero.Add(time.Minute), func(_ int, data []byte, _ netip.AddrPort) { message = data })

	ses, options := h.rooms[0].sessions[0].Stream, transport.Config{Interface: testenv.Loopback(t)}
	ses.Addr = netip.AddrPortFrom(netip.MustParseAddr("239.255.19.1"), uint16(20000+2*rand.IntN(5000)))
	ses.RTCP, ses.Sources = netip.AddrPortFrom(ses.Addr.Addr(), ses.Addr.Port()+1), []netip.Addr{netip.MustParseAddr("127.0.0.9")}
	l, err := Listen(transport.Native{}, []sdpfile.Stream{ses}, options)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*sec)
	defer cancel()
	report, err := l.Run(ctx, Config{Together: &Together{}, Warn: func(text string) { t.Error(text) }}, func(r *Receiver) {
		if l.send(0, message, ses.RTCP); len(r.rooms()) == 2 {
			cancel()
		}
	})
	if err != nil || len(report.Rooms) != 2 {
		t.Errorf("%v; the rooms are %+v", err, report.Rooms)
	}
}
