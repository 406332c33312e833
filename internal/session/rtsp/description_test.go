package rtsp

import (
	"strings"
	"testing"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/sdp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

// quirky has the faults of several makes of camera.
const quirky = `v=0
o=- 1 1 IN IP4 x.y.z.w
c=IN IP4 camera.local
a=control:stream
m=application/VENDOR 0 RTP/AVP smart/1
m=audio 0 RTP/AVP 8
a=sendonly
a=control:speaker
m=video 0 RTP/AVP 96
a=rtpmap:96 MP4V-ES/90000
a=fmtp:96 profile-level-id=1; config=000001B0
a=control:track1
m=audio 0 RTP/AVP 0
a=rtpmap:0 MPEG4-GENERIC/16000/1
a=fmtp:0 config=1408
a=control:track2
m=audio 0 RTP/AVP 8
a=control:track3
`

func TestAQuirkyDescription(t *testing.T) {
	formats, plain, err := readDescription([]byte(quirky))
	if err != nil {
		t.Fatal(err)
	}
	var parsed sdp.SessionDescription
	var d description.Session
	if parsed.Unmarshal(plain) != nil || d.Unmarshal(&parsed) != nil || len(d.Medias) != 2 || d.Medias[0].Control != "track1" || d.Medias[1].Control != "track2" {
		t.Fatalf("gortsplib is given:\n%s", plain)
	}
	onward := string(sdpfile.Marshal(sdpfile.Session{Streams: []sdpfile.Stream{{Formats: formats[:1]}, {Formats: formats[1:]}}}))
	for _, want := range []string{"a=fmtp:96 profile-level-id=1;config=000001B0\r\n", "sizelength=13;indexlength=3;indexdeltalength=3;config=1408\r\n"} {
		if !strings.Contains(onward, want) {
			t.Errorf("no %q in:\n%s", want, onward)
		}
	}
}

func FuzzDescription(f *testing.F) {
	f.Add([]byte(quirky))
	f.Fuzz(func(t *testing.T, text []byte) {
		formats, _, err := readDescription(text)
		if len(formats) > 2 || (err == nil) == (len(formats) == 0) {
			t.Fatal(formats, err)
		}
		for _, f := range formats {
			if f.ClockRate <= 0 || strings.ContainsAny(f.Parameters, "\r\n") {
				t.Fatal(f)
			}
			sdpfile.Marshal(sdpfile.Session{Streams: []sdpfile.Stream{{Formats: []media.Format{f}}}})
		}
	})
}
