package ip

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"
)

func unhex(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return b
}

const (
	ends4 = "c0000201 ef010203"
	ends6 = "20010db8000000000000000000000001 ff150000000000000000000000000001"
)

// Each is one datagram from port 1 to port 5004 that holds abcdefghij.
var packets = map[string][]string{
	"IPv4 with an option and padding": {"4600002a 00000000 0111 0000" + ends4 + "94040000 0001138c00120000 6162636465666768696a 0000"},
	"IPv4 in fragments, last first": {
		"45000016 00070002 0111 0000" + ends4 + "696a",
		"45000016 00070002 0111 0000" + ends4 + "696a",
		"45000024 00072000 0111 0000" + ends4 + "0001138c00120000 6162636465666768",
	},
	"IPv6 in fragments, behind an option": {
		"60000000 0020 0001" + ends6 + "2c00010400000000 1100000100000009 0001138c00120000 6162636465666768",
		"60000000 000a 2c01" + ends6 + "1100001000000009 696a",
	},
}

func TestDatagramsAreReadAndReassembled(t *testing.T) {
	for name, parts := range packets {
		var r Reassembler
		for i, part := range parts {
			p, ok := Parse(unhex(part))
			if !ok {
				t.Fatalf("%s: part %d is not read", name, i)
			}
			if p, ok = r.Add(time.Time{}, p); ok != (i == len(parts)-1) {
				t.Fatalf("%s: whole is %v after part %d", name, ok, i)
			}
			if from, to, data, read := p.UDP(); ok && (!read || from.Port() != 1 || !to.Addr().IsMulticast() || to.Port() != 5004 || string(data) != "abcdefghij") {
				t.Errorf("%s: %v to %v, %q", name, from, to, data)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, parts := range packets {
		f.Add(unhex(strings.Join(parts, "feed")))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var r Reassembler
		for part := range bytes.SplitSeq(data, []byte{0xfe, 0xed}) {
			if p, ok := Parse(part); ok {
				p, _ = r.Add(time.Time{}, p)
				if _, _, payload, _ := p.UDP(); len(payload) > len(data) {
					t.Errorf("%d bytes came of %d", len(payload), len(data))
				}
			}
		}
	})
}
