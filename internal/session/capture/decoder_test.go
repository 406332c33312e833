package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/avsync/avsync/internal/media"
)

func be16(n int) string { return string(binary.BigEndian.AppendUint16(nil, uint16(n))) }
func be32(n int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }
func nul(n int) string  { return strings.Repeat("\x00", n) }

func overIP(protocol byte, s string) string {
	return "\x45\x00" + be16(20+len(s)) + nul(5) + string([]byte{protocol}) + nul(2) + "\xc0\x00\x02\x01\xc0\x00\x02\x02" + s
}

func overUDP(port int, s string) string {
	return overIP(17, be16(4000)+be16(port)+be16(8+len(s))+nul(2)+s)
}

func overTCP(seq int, s string) string {
	return overIP(6, be16(4000)+be16(5004)+be32(seq)+nul(4)+"\x50\x00"+nul(6)+s)
}

func overEthernet(s string) string { return "mmmmmmmmmmmm\x08\x00" + s }

func channelData(s string) string { return "\x40\x01" + be16(len(s)) + s + nul(-len(s)&3) }

func indication(s string) string {
	attributes := "\x00\x12\x00\x08" + nul(8) + "\x00\x13" + be16(len(s)) + s + nul(-len(s)&3)
	return "\x00\x17" + be16(len(attributes)) + "\x21\x12\xa4\x42" + nul(12) + attributes
}

type wrapping struct {
	link layers.LinkType
	wrap func(packet string) string
}

func wrappings() map[string]wrapping {
	const snap, macs = "\xaa\xaa\x03\x00\x00\x00\x08\x00", "mmmmmmmmmmmm"
	raw := func(wrap func(string) string) wrapping { return wrapping{layers.LinkTypeRaw, wrap} }
	headed := func(link layers.LinkType, header string) wrapping {
		return wrapping{link, func(p string) string { return header + p }}
	}
	gre := func(header string) wrapping { return raw(func(p string) string { return overIP(47, header+p) }) }
	udp := func(port int, header string) wrapping {
		return raw(func(p string) string { return overUDP(port, header+p) })
	}
	ether := overEthernet("")
	return map[string]wrapping{
		"GRE":             gre("\xb0\x00\x08\x00" + nul(12)),
		"bridged GRE":     gre("\x00\x00\x65\x58" + ether),
		"ERSPAN I":        gre("\x00\x00\x88\xbe" + ether),
		"ERSPAN II":       gre("\x10\x00\x88\xbe" + nul(12) + ether),
		"ERSPAN III":      gre("\x10\x00\x22\xeb" + nul(15) + "\x01" + nul(8) + ether),
		"VXLAN":           udp(9999, "\x08"+nul(7)+ether),
		"Geneve":          udp(6081, "\x01\x00\x65\x58"+nul(8)+ether),
		"TZSP":            udp(37008, "\x01\x00\x00\x01\x00\x0a\x01\x01\x01"+ether),
		"GTP-U":           udp(2152, "\x34\xff"+nul(9)+"\x85\x01\x00\x00\x00"),
		"L2TP":            udp(1701, "\x00\x02"+nul(4)+"\xff\x03\x00\x21"),
		"IP in IP in IP":  raw(func(p string) string { return overIP(4, overIP(4, p)) }),
		"TURN channel":    raw(func(p string) string { return overUDP(5004, channelData(p[28:])) }),
		"TURN indication": raw(func(p string) string { return overUDP(5004, indication(p[28:])) }),
		"PPPoE":           headed(layers.LinkTypeEthernet, macs+"\x88\x64\x11"+nul(5)+"\x00\x21"),
		"MPLS":            headed(layers.LinkTypeEthernet, macs+"\x88\x47"+nul(6)+"\x01\x40"),
		"pseudowire":      headed(layers.LinkTypeEthernet, macs+"\x88\x47\x00\x00\x01\x40"+nul(4)+ether),
		"802.11":          headed(layers.LinkTypeIEEE802_11, "\x88\x03"+nul(30)+snap),
		"radiotap":        headed(layers.LinkTypeIEEE80211Radio, "\x00\x00\x08\x00"+nul(4)+"\x08\x01"+nul(22)+snap),
		"A-MSDU": {layers.LinkTypeIEEE802_11, func(p string) string {
			return "\x88\x01" + nul(22) + "\x80\x00" + macs + be16(8+len(p)) + snap + p
		}},
	}
}

func (w wrapping) file(packets []Packet, snap int) []byte {
	return pcap(packets, w.link, snap, func(p []byte) [][]byte { return [][]byte{[]byte(w.wrap(string(p)))} })
}

func TestRTPIsFoundInEveryWrapping(t *testing.T) {
	want := stream(opaque)
	for name, w := range wrappings() {
		f, _ := open(t, w.file(want, 9000))
		n := 0
		for p := range f.Packets() {
			if p.To != to || !bytes.Equal(p.Data, want[n].Data) {
				t.Fatalf("%s: packet %d is %v", name, n, p)
			}
			n++
		}
		if n != 100 || f.Notes != nil {
			t.Errorf("%s: %d packets, %q", name, n, f.Notes)
		}
		if _, c := open(t, w.file(stream(func(int) []byte { return make([]byte, 500) }), 150)); c.Flows[0].Packets != 100 || !c.Cut[0] {
			t.Errorf("%s, cut short: %d packets", name, c.Flows[0].Packets)
		}
	}
}

func TestWhatCannotBeReadIsCountedAndNamed(t *testing.T) {
	for want, w := range map[string]wrapping{
		"IPsec":         {layers.LinkTypeRaw, func(p string) string { return overIP(50, p) }},
		"0x1234":        {layers.LinkTypeRaw, func(p string) string { return overIP(47, "\x00\x00\x12\x34"+p) }},
		"Wi-Fi":         {layers.LinkTypeIEEE802_11, func(p string) string { return "\x08\x41" + nul(22) + p }},
		"link type 147": {147, func(p string) string { return p }},
		"many tunnels":  {layers.LinkTypeEthernet, func(p string) string { return nul(12) + strings.Repeat("\x81\x00\x00\x01", 99) + p }},
	} {
		data := w.file(stream(opaque), 9000)
		f, _ := New(bytes.NewReader(data), int64(len(data)))
		if _, err := f.Survey(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "100 packets are left out") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

var framers = map[string]func(string) string{
	"RTSP":            func(p string) string { return "$\x00" + be16(len(p)) + p },
	"RFC 4571":        func(p string) string { return be16(len(p)) + p },
	"TURN channel":    channelData,
	"TURN indication": indication,
}

func TestRTPIsFoundInTCP(t *testing.T) {
	for name, frame := range framers {
		var text string
		for i, p := range stream(opaque) {
			if text += frame(string(p.Data)); i == 50 && name == "RTSP" {
				text += "RTSP/1.0 200 OK\r\nCSeq: 9\r\n\r\n"
			}
		}
		var whole []string
		for i := 0; i < len(text); i += 37 {
			whole = append(whole, overTCP(i-1000, text[i:min(i+37, len(text))])) // the numbers wrap
		}
		for fault, tc := range map[string]struct {
			segments []string
			least    int
		}{
			"none":              {whole, 100},
			"sent again":        {slices.Concat(whole[:20], whole[21:25], whole[18:]), 100},
			"joined late":       {whole[1:], 98},
			"a segment missing": {slices.Concat(whole[:20], whole[21:]), 97},
		} {
			var got []int
			d := newDecoder(func(p Packet) bool {
				if !p.TCP && bytes.HasSuffix(p.Data, opaque(0)) {
					got = append(got, u16(p.Data, 2))
				}
				return true
			})
			for _, s := range tc.segments {
				d.frame(epoch, layers.LinkTypeRaw, []byte(s), 0)
			}
			if d.finish(func(string) {}); len(got) < tc.least || len(got) > 100 || !slices.IsSorted(got) {
				t.Errorf("%s, %s: %v", name, fault, got)
			}
		}
	}
}

func dumped(packets []Packet) []byte {
	file := "#!rtpplay1.0 192.0.2.2/5004\n" + be32(int(epoch.Unix())) + nul(12)
	for _, p := range packets {
		file += be16(8+len(p.Data)) + be16(len(p.Data)) + be32(int(p.Time.Sub(epoch).Milliseconds())) + string(p.Data)
	}
	return []byte(file)
}

func TestRTPDump(t *testing.T) {
	if _, c := open(t, dumped(stream(opaque))); c.Flows[0].Packets != 100 || c.Flows[0].To != to || c.Flows[0].Format.ClockRate != 48000 {
		t.Errorf("%+v", c.Flows[0])
	}
}

func TestATransportStreamThatIsCutShortIsFound(t *testing.T) {
	packets := stream(opaque)
	for i := range packets {
		packets[i].Data = bytes.Repeat([]byte("\x47\x01\x00\x10"+nul(184)), 7)
	}
	if _, c := open(t, pcap(packets, layers.LinkTypeRaw, 54, behind(""))); c.Flows[0].Format.Codec != media.MP2T || !c.Cut[0] {
		t.Errorf("%+v", c.Flows[0])
	}
}

func TestEachCallOnAPortHasItsOwnDescription(t *testing.T) {
	calls := []media.Codec{"G726-16", "G726-24", "G726-16", "AMR"}
	for _, newSSRC := range []byte{0, 1} {
		var packets []Packet
		for i, codec := range calls {
			sdp := fmt.Appendf(nil, "v=0\r\nc=IN IP4 192.0.2.2\r\nm=audio 5004 RTP/AVP 97\r\na=rtpmap:97 %s/8000\r\n", codec)
			for _, p := range append([]Packet{{Time: epoch, From: from, To: netip.AddrPortFrom(to.Addr(), 5060), Data: sdp}}, stream(opaque)...) {
				if p.Time = p.Time.Add(time.Duration(i) * time.Second); p.To == to {
					p.Data[8] = newSSRC * byte(i)
				}
				packets = append(packets, p)
			}
		}
		f, c := open(t, pcapng(packets))
		for p := range f.Packets() {
			if i, ok := c.Session(p); p.To == to && (!ok || c.Sessions[i].Formats[0].Codec != calls[p.Time.Sub(epoch)/time.Second]) {
				t.Fatalf("at %v: %+v", p.Time, c.Sessions[i])
			}
		}
	}
}

// FuzzDecoder reads its input as an rtpdump file, and as frames, which a marker parts.
func FuzzDecoder(f *testing.F) {
	const marker = "\xde\xad"
	packet := string(stream(opaque)[0].Data)
	all := wrappings()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		f.Add(uint8(all[name].link), uint8(0), []byte(all[name].wrap(overUDP(5004, packet))))
	}
	for _, name := range slices.Sorted(maps.Keys(framers)) {
		s := framers[name](packet)
		f.Add(uint8(layers.LinkTypeRaw), uint8(0), []byte(overTCP(0, s)+marker+overTCP(2*len(s), s)+marker+overTCP(len(s), s)))
	}
	f.Add(uint8(0), uint8(0), dumped(stream(opaque)[:3]))
	f.Fuzz(func(t *testing.T, link, missing uint8, data []byte) {
		d := newDecoder(func(p Packet) bool {
			if len(p.Data) > 1<<17 {
				t.Fatalf("a datagram of %d bytes", len(p.Data))
			}
			return true
		})
		for frame := range bytes.SplitSeq(bytes.Clone(data), []byte(marker)) {
			d.frame(epoch, layers.LinkType(link), frame, int(missing))
		}
		d.finish(func(string) {})
		if bytes.HasPrefix(data, []byte("#!rt")) {
			file, _ := New(bytes.NewReader(data), int64(len(data)))
			_, _ = file.Survey(t.Context(), nil)
		}
	})
}
