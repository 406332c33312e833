package receiver

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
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
}

type hallRoom struct {
	*Receiver
	// path is the delay to the group and from it. latency is that of its speaker, or 0 if it has none.
	path, latency, trim time.Duration
	apart               bool
	// plugged is when its speaker starts.
	plugged time.Duration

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
		cfg := Config{Sessions: []sdpfile.Stream{ses}, AVOffset: r.trim, Rand: rand.New(rand.NewPCG(uint64(i), 0)), Warn: func(text string) { t.Errorf("room %d: %s", i, text) }}
		if !r.apart {
			cfg.Together = &Together{}
		}
		if r.latency > 0 {
			cfg.Mix = audio.Format{Rate: hallRate, Channels: 1}
		} else {
			cfg.Play = func(p Played) { r.clicks = append(r.clicks, p.PTS) }
		}
		if r.Receiver, err = New(r.zero, cfg); err != nil {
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
		r.inbox = append(r.inbox, delivery{0, transport.Datagram{Data: bytes.Clone(data), From: source, Arrival: r.zero.Add(at + r.path)}})
		slices.SortStableFunc(r.inbox, func(a, b delivery) int { return a.Arrival.Compare(b.Arrival) })
	}
}

func (h *hall) wait(length time.Duration) {
	for end := h.elapsed + length; h.elapsed < end; h.elapsed += ms {
		for _, r := range h.rooms {
			now, send := r.zero.Add(h.elapsed), func(_ int, data []byte, _ netip.AddrPort) { h.post(r, data) }
			for ; len(r.inbox) > 0 && !r.inbox[0].Arrival.After(now); r.inbox = r.inbox[1:] {
				_ = r.Receive(0, r.inbox[0].Datagram) // there is no output to fail
			}
			if _ = r.Advance(now); r.latency > 0 && h.elapsed >= r.plugged && h.elapsed%pullLength == 0 {
				r.listen(h.elapsed)
			}
			r.TellRooms(now, send)
			r.Feedback(now, false, send)
		}
	}
}

func (r *hallRoom) listen(at time.Duration) {
	var samples [hallRate * pullLength / sec]float32
	r.Pull(r.zero.Add(at), r.latency, samples[:])
	for i, v := range samples {
		if v > 0.4 && !r.loud {
			r.clicks = append(r.clicks, at+r.latency+time.Duration(i)*sec/hallRate)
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
			SequenceNumber: uint16(i), Timestamp: ssrc*1e6 + uint32(i*h.format.ClockRate/int(sec/hallPacket)),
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
