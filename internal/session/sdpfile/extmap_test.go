package sdpfile

import "testing"

func TestCaptureTimeExtension(t *testing.T) {
	for line, want := range map[string]uint8{
		"a=extmap:3 urn:ietf:params:rtp-hdrext:ntp-64":                                       3,
		"a=extmap:14/sendonly http://www.webrtc.org/experiments/rtp-hdrext/abs-capture-time": 14,
		"a=extmap:3 urn:ietf:params:rtp-hdrext:ntp-56":                                       0,
		"a=extmap:4096 urn:ietf:params:rtp-hdrext:ntp-64":                                    0,
	} {
		const section = "m=audio 5004 RTP/AVP 0\n"
		for _, text := range []string{section + line, line + "\n" + section} {
			if s, err := Parse([]byte(text)); err != nil || s.Streams[0].CaptureTimeExtension != want {
				t.Errorf("%q: %+v, %v", text, s.Streams, err)
			}
		}
	}
}
