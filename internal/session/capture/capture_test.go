package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sap"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

var (
	epoch    = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	from, to = netip.MustParseAddrPort("192.0.2.1:4000"), netip.MustParseAddrPort("192.0.2.2:5004")
)

// stream returns 100 packets, 1 ms and 48 ticks apart.
func stream(payload func(n int) []byte) (packets []Packet) {
	for n := range 100 {
		data, _ := (&rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 97, SSRC: 7, SequenceNumber: uint16(n), Timestamp: 48 * uint32(n)}, Payload: payload(n)}).Marshal()
		packets = append(packets, Packet{Time: epoch.Add(time.Duration(n) * time.Millisecond), From: from, To: to, Data: data})
	}
	return packets
}

func opaque(int) []byte { return []byte("0123456789") }

func pcapng(packets []Packet) []byte {
	var file bytes.Buffer
	w, _ := NewWriter(&file)
	for _, p := range packets {
		_ = w.Write(p)
	}
	_ = w.Flush()
	return file.Bytes()
}

// pcap writes the frames that wrap makes of each IP packet, up to snap bytes of each.
func pcap(packets []Packet, link layers.LinkType, snap int, wrap func([]byte) [][]byte) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	_ = w.WriteFileHeader(uint32(snap), link)
	r, _ := pcapgo.NewNgReader(bytes.NewReader(pcapng(packets)), pcapgo.DefaultNgReaderOptions)
	for data, info, err := r.ReadPacketData(); err == nil; data, info, err = r.ReadPacketData() {
		for _, frame := range wrap(data) {
			_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: info.Timestamp, Length: len(frame), CaptureLength: min(len(frame), snap)}, frame[:min(len(frame), snap)])
		}
	}
	return file.Bytes()
}

func behind(header string) func([]byte) [][]byte {
	return func(packet []byte) [][]byte { return [][]byte{append([]byte(header), packet...)} }
}

func fragments(packet []byte) [][]byte {
	first, second := slices.Clone(packet[:36]), slices.Concat(packet[:20], packet[36:])
	first[6], second[7] = 0x20, 2
	for _, f := range [][]byte{first, second} {
		binary.BigEndian.PutUint16(f[2:], uint16(len(f)))
	}
	return [][]byte{second, first}
}

func quotedToo(packet []byte) [][]byte {
	icmp := slices.Concat(packet[:20], []byte{3, 3, 0, 0, 0, 0, 0, 0}, packet)
	icmp[3], icmp[9] = byte(len(icmp)), 1
	return [][]byte{packet, icmp}
}

func open(t *testing.T, data []byte, given ...sdpfile.Stream) (*File, *Contents) {
	t.Helper()
	f, ok := New(bytes.NewReader(data), int64(len(data)))
	contents, err := f.Survey(t.Context(), given)
	if !ok || err != nil {
		t.Fatal(ok, err)
	}
	return f, contents
}

func TestEveryFramingGivesTheSamePackets(t *testing.T) {
	v4, v6 := stream(opaque), stream(opaque)
	for i := range v6 {
		v6[i].From, v6[i].To = netip.MustParseAddrPort("[2001:db8::1]:4000"), netip.MustParseAddrPort("[ff05::5]:5004")
	}
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, _ = z.Write(pcapng(v4))
	_ = z.Close()
	macs, zeros := strings.Repeat("m", 12), strings.Repeat("\x00", 18)
	for name, data := range map[string][]byte{
		"pcapng":         pcapng(v4),
		"IPv6":           pcapng(v6),
		"gzip":           zipped.Bytes(),
		"two sections":   append(pcapng(v4[:50]), pcapng(v4[50:])...),
		"Ethernet":       pcap(v4, layers.LinkTypeEthernet, 9000, behind(macs+"\x08\x00")),
		"two VLAN tags":  pcap(v4, layers.LinkTypeEthernet, 9000, behind(macs+"\x88\xa8\x00\x01\x81\x00\x00\x02\x08\x00")),
		"Linux cooked":   pcap(v4, layers.LinkTypeLinuxSLL, 9000, behind(zeros[:14]+"\x08\x00")),
		"Linux cooked 2": pcap(v4, layers.LinkTypeLinuxSLL2, 9000, behind("\x08\x00"+zeros)),
		"loopback":       pcap(v4, layers.LinkTypeNull, 9000, behind("\x02\x00\x00\x00")),
		"fragments":      pcap(v4, layers.LinkTypeRaw, 9000, fragments),
		"ICMP errors":    pcap(v4, layers.LinkTypeRaw, 9000, quotedToo),
	} {
		f, _ := open(t, data)
		want, n := map[bool][]Packet{true: v6, false: v4}[name == "IPv6"], 0
		for p := range f.Packets() {
			if w := want[min(n, 99)]; !p.Time.Equal(w.Time) || p.From != w.From || p.To != w.To || !bytes.Equal(p.Data, w.Data) {
				t.Fatalf("%s: packet %d is %v", name, n, p)
			}
			n++
		}
		if n != 100 || f.Notes != nil {
			t.Errorf("%s: %d packets, %q", name, n, f.Notes)
		}
	}
}

func TestDamageGivesWhatCameBeforeIt(t *testing.T) {
	packets := stream(opaque)
	ng, old := pcapng(packets), pcap(packets, layers.LinkTypeRaw, 9000, behind(""))
	paused := slices.Clone(packets)
	paused[99].Time = epoch.AddDate(5, 0, 0)
	for _, tc := range []struct {
		data    []byte
		packets int
		note    string
	}{
		{ng[:len(ng)-9], 99, "cut short after 99"},
		{old[:len(old)-9], 99, "cut short after 99"},
		{old[:len(old)-50], 99, "cut short after 99"},
		{slices.Concat(ng, bytes.Repeat([]byte{0xff}, 40)), 100, "damaged after 100"},
		{slices.Concat(old, bytes.Repeat([]byte{0x7f}, 40)), 100, "damaged after 100"},
		{pcap(packets, layers.LinkTypeRaw, 42, behind("")), 100, "only the start"},
		{pcapng(paused), 100, "pauses"},
	} {
		if f, contents := open(t, tc.data); contents.Flows[0].Packets != tc.packets || len(f.Notes) != 1 || !strings.Contains(f.Notes[0], tc.note) {
			t.Errorf("%d packets and %q, want %d and %q", contents.Flows[0].Packets, f.Notes, tc.packets, tc.note)
		}
	}
}

func TestWhereFormatsComeFrom(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	noise := func(int) (data []byte) {
		for range 48 {
			data = binary.BigEndian.AppendUint32(data, random.Uint32())
		}
		return data
	}
	tone := func(width, channels int) func(int) []byte {
		return func(n int) (data []byte) {
			for i := range 48 * channels {
				data = append(data, binary.BigEndian.AppendUint32(nil, uint32(int32(1e9*math.Sin(float64(48*n+i/channels)/9))))[:width]...)
			}
			return data
		}
	}
	sdp := func(port, codec string) []byte {
		return []byte("v=0\r\nc=IN IP4 192.0.2.2\r\nm=audio " + port + " RTP/AVP 97\r\na=rtpmap:97 " + codec + "\r\n")
	}
	with := func(port uint16, data []byte) []Packet {
		return append(stream(opaque), Packet{Time: epoch.Add(time.Second), From: from, To: netip.AddrPortFrom(to.Addr(), port), Data: data})
	}
	invite := with(5060, append([]byte("INVITE sip:b SIP/2.0\r\n\r\n"), sdp("5004", "AMR/8000")...))
	given, _ := sdpfile.Parse(sdp("9", "G726-32/8000"))
	for name, tc := range map[string]struct {
		packets        []Packet
		given          []sdpfile.Stream
		codec          media.Codec
		rate, channels int
	}{
		"nothing":      {stream(opaque), nil, "", 48000, 0},
		"noise":        {stream(noise), nil, "", 48000, 0},
		"L16":          {stream(tone(2, 3)), nil, media.L16, 48000, 3},
		"L24":          {stream(tone(3, 2)), nil, media.L24, 48000, 2},
		"SIP":          {invite, nil, "AMR", 8000, 1},
		"another call": {with(5060, sdp("6000", "AMR/8000")), nil, "", 48000, 0},
		"SAP":          {with(sap.Port, sap.NewMessage(from.Addr(), sdp("5004", "L24/96000/8")).Marshal()), nil, media.L24, 96000, 8},
		"a file":       {invite, given.Streams, "G726-32", 8000, 1},
	} {
		_, contents := open(t, pcapng(tc.packets), tc.given...)
		if f := contents.Flows[0].Format; len(contents.Flows) != 1 || f.Codec != tc.codec || f.ClockRate != tc.rate || f.Channels != tc.channels {
			t.Errorf("%s: %+v", name, f)
		}
	}
}

func TestOtherUDPIsNotTakenForRTP(t *testing.T) {
	random, packets := rand.NewChaCha8([32]byte{}), make([]Packet, 20000)
	for i := range packets {
		packets[i] = Packet{Time: epoch, From: from, To: to, Data: make([]byte, 100)}
		_, _ = random.Read(packets[i].Data)
	}
	data := pcapng(packets)
	f, _ := New(bytes.NewReader(data), int64(len(data)))
	if _, err := f.Survey(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "no RTP") {
		t.Error(err)
	}
}

func FuzzSurvey(f *testing.F) {
	packets := stream(opaque)[:4]
	f.Add(pcapng(packets))
	f.Add(pcap(packets, layers.LinkTypeRaw, 9000, fragments))
	f.Add(pcap(packets, layers.LinkTypeEthernet, 60, behind("mmmmmmmmmmmm\x81\x00\x00\x02\x08\x00")))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, ok := New(bytes.NewReader(data), int64(len(data)))
		if !ok {
			return
		}
		contents, err := file.Survey(t.Context(), nil)
		var last time.Time
		for p := range file.Packets() {
			if p.Time.Add(time.Second).Before(last) {
				t.Fatal("time goes back")
			}
			if last = p.Time; err == nil {
				if i, ok := contents.Session(p); ok && i >= len(contents.Sessions) {
					t.Fatal("no such session")
				}
			}
		}
	})
}
