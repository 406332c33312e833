package trace

import (
	"bytes"
	"compress/gzip"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const ms = time.Millisecond

const table = "seq,send_us,recv_us\n0,0,30000\n1,20000,\n2,40000,65500\n3,60000,90000\n"

var tablePackets = []Packet{{0, 0, 30 * ms}, {1, 20 * ms, Never}, {2, 40 * ms, 65500 * time.Microsecond}, {3, 60 * ms, 90 * ms}}

const ping = `PING host (192.0.2.1) 56(84) bytes of data.
[1700000000.030000] 64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=30.0 ms
[1700000000.031000] 64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=31.0 ms (DUP!)
[1700000000.090000] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=50.0 ms
[1700000000.120000] no answer yet for icmp_seq=3
[1700000000.130000] 64 bytes from 192.0.2.1: icmp_seq=4 ttl=64 time=10.0 ms

--- host ping statistics ---
`

const irtt = `{"round_trips": [
{"seqno": 0, "lost": "false", "timestamps": {"client": {"send": {"monotonic": 5}}}, "delay": {"rtt": 99, "receive": 30000000}},
{"seqno": 1, "lost": "false", "timestamps": {"client": {"send": {"monotonic": 40000005}}}, "delay": {"rtt": 99, "receive": 50000000}},
{"seqno": 2, "lost": "true_down", "timestamps": {"client": {"send": {"monotonic": 80000005}}}, "delay": {}},
{"seqno": 3, "lost": "false", "timestamps": {"client": {"send": {"monotonic": 120000005}}}, "delay": {"rtt": 99, "receive": 10000000}}]}`

// probed is both of those at 20 ms: interpolated between replies, and lost where the nearest probe was.
var probed = []Packet{{0, 0, 30 * ms}, {1, 20 * ms, 60 * ms}, {2, 40 * ms, 90 * ms}, {3, 60 * ms, Never}, {4, 80 * ms, Never}, {5, 100 * ms, 120 * ms}, {6, 120 * ms, 130 * ms}}

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func TestRead(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ToUpper(strings.NewReplacer(",", "\t", "\n", "\r\n").Replace(table)))
	for name, tc := range map[string]struct {
		text string
		want []Packet
	}{
		"table":                  {table, tablePackets},
		"UTF-16":                 {utf16, tablePackets},
		"milliseconds":           {"Recv (ms);Send (ms)\r30;0\rNA;20\r65,5;40\r90;60", tablePackets},
		"delays":                 {"send_s,delay_ms\n0,30\n0.02,-1\n0.04,25.5\n0.06,30", tablePackets},
		"log of arrivals":        {"seq,send_us,recv_us\n3,60000,90000\n0,0,30000\n2,40000,70000\n2,40000,65500", tablePackets},
		"wrapping numbers":       {"seq,send_ms,recv_ms\n65535,0,1\n1,40,41", []Packet{{65535, 0, ms}, {0, 20 * ms, Never}, {1, 40 * ms, 41 * ms}}},
		"a new numbering":        {"seq,send_ms,recv_ms\n41499,0,1\n0,20,21\n9000,40,41", []Packet{{41499, 0, ms}, {0, 20 * ms, 21 * ms}, {9000, 40 * ms, 41 * ms}}},
		"negative delays":        {"send_ms,delay_ms\n10,-1\n30,-2", []Packet{{0, 10 * ms, 9 * ms}, {1, 30 * ms, 28 * ms}}},
		"ping":                   {ping, probed},
		"ping in another tongue": {strings.NewReplacer("time=", "Zeit=", ".0 ms", ",0 ms").Replace(ping), probed},
		"irtt":                   {irtt, probed},
		"irtt as it compresses":  {gzipped(irtt), probed},
	} {
		if got, err := Read(strings.NewReader(tc.text)); err != nil || !slices.Equal(got.Packets, tc.want) {
			t.Errorf("%s: got %v, %v", name, got.Packets, err)
		}
	}
}

func TestReadNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                                  "empty",
		"a,b\n1,2":                             "no header such as",
		"send_us,recv_us\n0,5\n20,soon":        `line 3: recv_us "soon"`,
		"send_us,recv_us\n,5":                  "line 2 has no send time",
		"send_us,recv_us\n1.79756E+15,5":       "lost its last digits",
		"send_s,recv_s\n0,1\n1000000,1000001":  "check their unit",
		"send_us,recv_us\n0,\n20,":             "this has 0",
		"64 bytes: icmp_seq=1 ttl=1 time=1 ms": "run ping with -D",
		`{"a": 1}`:                             "no round_trips",
		irtt[:100]:                             "not valid JSON",
		gzipped(table)[:30]:                    "decompressed",
	} {
		if _, err := Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(table)
	f.Add(ping)
	f.Add(irtt)
	f.Fuzz(func(t *testing.T, text string) {
		got, err := Read(strings.NewReader(text))
		if err == nil && !slices.IsSortedFunc(got.Packets, func(a, b Packet) int { return int(a.Send - b.Send) }) {
			t.Error("packets are out of order")
		}
	})
}

func TestWindowsPingIsNamed(t *testing.T) {
	for _, reply := range []string{"Reply from 192.0.2.1: bytes=32 time=14ms TTL=117", "Antwort von ::1: Zeit<1ms", "Réponse de 192.0.2.1 : octets=32 temps=9 ms TTL=55"} {
		if _, err := Read(strings.NewReader("\r\nPinging\r\n" + reply + "\r\n")); !errors.Is(err, errWindowsPing) {
			t.Errorf("%s: %v", reply, err)
		}
	}
}
