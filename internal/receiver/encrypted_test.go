package receiver

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

func TestSRTPWithNoKeyIsMeasuredAndNotPlayed(t *testing.T) {
	for name, tc := range map[string]struct {
		described, extension, encrypted bool
		payloadType                     uint8
		size                            int
	}{
		"described":                     {described: true, encrypted: true, size: 170},
		"not described":                 {encrypted: true, size: 170},
		"a short tag":                   {encrypted: true, size: 164},
		"encrypted extensions":          {extension: true, encrypted: true, size: 170},
		"video":                         {encrypted: true, payloadType: 96, size: 900},
		"plain noise":                   {size: 160},
		"extensions, with a plain body": {extension: true, size: 160},
	} {
		var (
			random, start = rand.NewChaCha8([32]byte{1}), time.Unix(1e9, 0)
			ses           = sdpfile.NewStream(netip.MustParseAddrPort("192.0.2.2:5004"))
			heard         bool
			warnings      string
		)
		ses.Encrypted, ses.Formats = tc.described, []media.Format{{Kind: media.Video, Codec: media.H264, PayloadType: 96, ClockRate: 90000}}
		r, _ := New(start, Config{Sessions: []sdpfile.Stream{ses}, Mix: audio.Format{Rate: 8000, Channels: 1}, Warn: func(w string) { warnings += w },
			Hear: func(samples []float32) error {
				for _, v := range samples {
					heard = heard || v != 0
				}
				return nil
			}})
		for n := range 100 {
			data, _ := rtp.Header{Version: 2, PayloadType: tc.payloadType, SSRC: 7, SequenceNumber: uint16(n), Timestamp: 160 * uint32(n)}.Marshal()
			body := make([]byte, tc.size)
			if tc.extension {
				data[0] |= 0x10
				data = append(data, 0xbe, 0xde, 0, 1, 0x1f, 1, 2, 3) // an element that overruns
			}
			_, _ = random.Read(body)
			_ = r.Receive(0, transport.Datagram{Data: append(data, body...), From: netip.MustParseAddrPort("192.0.2.1:4000"), Arrival: start.Add(time.Duration(n) * 20 * time.Millisecond)})
		}
		s := r.Report().Streams[0]
		if s.Packets != 100 || s.Lost != 0 || s.Encrypted != tc.encrypted || heard == tc.encrypted || strings.Contains(warnings, "encrypted") != tc.encrypted {
			t.Errorf("%s: heard %v, %q, %+v", name, heard, warnings, s)
		}
	}
}
