package sdpfile

import (
	"slices"
	"testing"
)

func TestCaptureTimeExtension(t *testing.T) {
	for line, want := range map[string][]uint8{
		"a=extmap:3 urn:ietf:params:rtp-hdrext:ntp-64\na=extmap:4 http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time": {3, 4},

		"a=extmap:3 urn:ietf:params:rtp-hdrext:ntp-64":                                       {3},
		"a=extmap:14/sendonly http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time": {14},
		"a=extmap:3 urn:ietf:params:rtp-hdrext:ntp-56":                                       nil,
		"a=extmap:4096 urn:ietf:params:rtp-hdrext:ntp-64":                                    nil,
	} {
		const section = "m=audio 5004 RTP/AVP 0\n"
		for _, text := range []string{section + line, line + "\n" + section} {
			if s, err := Parse([]byte(text)); err != nil || !slices.Equal(s.Streams[0].CaptureTimeExtensions, want) {
				t.Errorf("%q: %+v, %v", text, s.Streams, err)
			}
		}
	}
}
