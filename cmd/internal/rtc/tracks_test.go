package rtc

import (
	"context"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/internal/media"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryTrackOfAnOfferArrives(t *testing.T) {
	both := []media.Codec{media.Opus, media.VP8}
	for name, tc := range map[string]struct {
		codecs              []media.Codec
		old, new, wantSetup string
	}{
		"as it is":             {both, `^$`, "", "active"},
		"with no SSRCs":        {both, `a=ssrc.*\n`, "", "active"},
		"alone with no SSRC":   {both[1:], `a=ssrc.*\n`, "", "active"},
		"from a DTLS client":   {both, `actpass`, "active", "passive"},
		"from a DTLS server":   {both, `actpass`, "passive", "active"},
		"with simulcast on it": {both, `a=rtpmap:96`, "a=rid:h send\r\na=rid:l send\r\na=simulcast:send h;;l\r\n$0", "active"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host, err := NewServer(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, Reach{})
			must(t, err)
			arrived := make(chan string, 8)
			mux, e := http.NewServeMux(), &Endpoint{Limit: 1, Receives: true, Open: func(Offer) (Session, error) {
				pc, err := host.Ingest(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
					go func() {
						if p, _, err := track.ReadRTP(); err == nil && string(p.Payload) == track.Kind().String() {
							arrived <- track.Kind().String()
						}
					}()
				}, tc.codecs...)
				return Session{pc, func(ctx context.Context) { <-ctx.Done() }}, err
			}}
			e.Register(t.Context(), mux, "/whip")
			t.Cleanup(func() {
				e.Wait()
				host.Close()
			})

			pc, err := NewClient(true).Sender(tc.codecs...)
			must(t, err)
			defer func() { _ = pc.Close() }()
			missing := map[string]*webrtc.TrackLocalStaticRTP{}
			for _, c := range tc.codecs {
				kind, _, _ := strings.Cut(Capability(c).MimeType, "/")
				missing[kind], err = webrtc.NewTrackLocalStaticRTP(Capability(c), kind, "stream")
				must(t, err)
				_, err = pc.AddTrack(missing[kind])
				must(t, err)
			}
			d, err := pc.CreateOffer(nil)
			must(t, err)
			offer, err := describe(t.Context(), pc, d)
			must(t, err)
			answer := request(t, mux, "POST", "/whip", "application/sdp", "", regexp.MustCompile(tc.old).ReplaceAllString(offer, tc.new)).Body.String()
			if strings.Count(answer, "a=setup:"+tc.wantSetup) != len(tc.codecs) || strings.Contains(answer, "simulcast") {
				t.Fatalf("the answer is\n%s", answer)
			}
			must(t, pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}))
			for seq := uint16(0); len(missing) > 0; seq++ {
				select {
				case kind := <-arrived:
					delete(missing, kind)
				case <-time.After(10 * time.Millisecond):
				}
				for kind, track := range missing {
					_ = track.WriteRTP(&rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: seq}, Payload: []byte(kind)})
					if seq > 2000 {
						t.Fatalf("the %s never arrives", kind)
					}
				}
			}
		})
	}
}
