package receiver

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/offer"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

// TestRepairsOfOtherSenders loses every tenth of 100 packets of sound, each of which comes again in some way.
func TestRepairsOfOtherSenders(t *testing.T) {
	const period, size, redType, rtxType = 20 * ms, 160, 63, 99
	packet := func(ssrc uint32, payloadType uint8, sequence uint16, n int, header ...byte) *rtp.Packet {
		return &rtp.Packet{
			Header:  rtp.Header{Version: 2, SSRC: ssrc, PayloadType: payloadType, SequenceNumber: sequence, Timestamp: uint32(n * size)},
			Payload: append(header, make([]byte, size)...),
		}
	}
	for name, tc := range map[string]struct {
		formats []media.Format
		lag     int // from a loss to its retransmission, in packets
		want    RepairedBy
	}{
		"RTX before the hole shows": {[]media.Format{{Codec: media.RTX, PayloadType: rtxType}}, 0, RepairedBy{RTX: 10}},
		"RTX that nothing names":    {nil, 2, RepairedBy{RTX: 10}},
		"RED":                       {[]media.Format{{Codec: media.RED, PayloadType: redType}}, 0, RepairedBy{RED: 10}},
	} {
		t.Run(name, func(t *testing.T) {
			session := sdpfile.NewStream(netip.MustParseAddrPort("192.0.2.2:5004"))
			session.Formats = tc.formats
			r, err := New(epoch, Config{Sessions: []sdpfile.Stream{session}, Playout: playout.Config{MinDelay: 100 * ms}, Warn: func(string) {}})
			if err != nil {
				t.Fatal(err)
			}
			for n := range 100 {
				var arrivals []*rtp.Packet
				switch {
				case n%10 == 5:
				case tc.want.RED > 0:
					header := append(binary.BigEndian.AppendUint32(nil, 1<<31|size<<10|size), make([]byte, 1+size)...)
					arrivals = append(arrivals, packet(1, redType, uint16(n), n, header...))
				default:
					arrivals = append(arrivals, packet(1, 0, uint16(n), n))
				}
				if gone := n - tc.lag; tc.want.RTX > 0 && gone%10 == 5 {
					arrivals = append(arrivals, packet(2, rtxType, uint16(gone/10), gone, 0, byte(gone)))
				}
				for _, p := range arrivals {
					data, _ := p.Marshal()
					if err := r.Receive(0, transport.Datagram{Data: data, From: netip.MustParseAddrPort("192.0.2.1:4000"), Arrival: epoch.Add(time.Duration(n) * period)}); err != nil {
						t.Fatal(err)
					}
				}
			}
			if got := r.Report().Streams; len(got) != 1 || got[0].Lost != 0 || got[0].Repaired != 10 || got[0].RepairedBy != tc.want {
				t.Errorf("got %+v", got)
			}
		})
	}
}

// newUnicast returns a receiver of one session on port 5004, and a function that gives it a datagram at some time.
func newUnicast(t *testing.T, cfg Config) (*Receiver, func(time.Duration, transport.Datagram)) {
	t.Helper()
	cfg.Sessions, cfg.Warn = []sdpfile.Stream{sdpfile.NewStream(netip.MustParseAddrPort("192.0.2.2:5004"))}, func(string) {}
	r, err := New(epoch, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return r, func(at time.Duration, d transport.Datagram) {
		d.From, d.Arrival = netip.MustParseAddrPort("192.0.2.1:4000"), epoch.Add(at)
		if err := r.Receive(0, d); err != nil {
			t.Fatal(err)
		}
	}
}

// nthPCMU returns a packet of 20 ms, of the stream with SSRC 1.
func nthPCMU(n int) []byte {
	data, _ := (&rtp.Packet{Header: rtp.Header{Version: 2, SSRC: 1, SequenceNumber: uint16(n), Timestamp: uint32(n * 160)}, Payload: make([]byte, 160)}).Marshal()
	return data
}

func TestARelaysRepairsAreCountedAndAreNotJitter(t *testing.T) {
	r, receive := newUnicast(t, Config{Playout: playout.Config{MinDelay: 100 * ms}})
	repairs := map[int]int{12: 10, 13: 10, 22: 20, 90: 30} // by when they come: one twice, and one long after its turn
	for n := range 100 {
		at := time.Duration(n) * 20 * ms
		if n != 10 && n != 20 && n != 30 {
			receive(at, transport.Datagram{Data: nthPCMU(n)})
		}
		if lost, ok := repairs[n]; ok {
			receive(at, transport.Datagram{Data: nthPCMU(lost), Repaired: true})
		}
	}
	got := r.Report().Streams[0]
	if got.RepairedBy != (RepairedBy{Relay: 3}) || got.Repaired != 2 || got.RepairedLate != 1 || got.Lost != 0 || got.Reordered != 0 || got.MaxJitter != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestAnOfferOpensOnlyThePortsOfOurSendersFEC(t *testing.T) {
	var ports []uint16
	_, receive := newUnicast(t, Config{Listen: func(_ int, addr netip.AddrPort) { ports = append(ports, addr.Port()) }})
	for n := range 3 {
		receive(time.Duration(n)*20*ms, transport.Datagram{Data: nthPCMU(n)})
	}
	report, _ := (&rtcp.SenderReport{SSRC: 1}).Marshal()
	for offset := 255; offset >= 0; offset-- {
		receive(time.Second, transport.Datagram{Data: offer.Offer{FECOffset: uint8(offset)}.Append(report, 1)})
	}
	if want := []uint16{5012, 5014, 5006, 5008}; !slices.Equal(ports, want) {
		t.Errorf("opened %v, want %v", ports, want)
	}
}
