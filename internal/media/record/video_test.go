package record

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"
	"github.com/pion/webrtc/v3/pkg/media/ivfreader"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/testenv"
)

// ffmpeg encodes, pion packetizes, and ffmpeg must find the same pictures in the recording.
func TestVP9AndAV1AreRecordedAsTheyWereSent(t *testing.T) {
	testenv.Need(t, "ffmpeg")
	for codec, tc := range map[media.Codec]struct {
		encoder   string
		payloader rtp.Payloader
	}{
		media.VP9: {"libvpx-vp9", &codecs.VP9Payloader{FlexibleMode: true}},
		media.AV1: {"libaom-av1", &codecs.AV1Payloader{}},
	} {
		t.Run(string(codec), func(t *testing.T) {
			ffmpeg := func(args ...string) []byte {
				var complaints bytes.Buffer
				cmd := exec.CommandContext(t.Context(), "ffmpeg", append([]string{"-nostdin", "-v", "error"}, args...)...)
				cmd.Stderr = &complaints
				out, err := cmd.Output()
				if err != nil || complaints.Len() > 0 {
					t.Fatalf("%v: %s", err, &complaints)
				}
				return out
			}
			check := func(err error) {
				if t.Helper(); err != nil {
					t.Fatal(err)
				}
			}
			sent, recorded := filepath.Join(t.TempDir(), "sent.ivf"), filepath.Join(t.TempDir(), "recorded.mkv")
			ffmpeg("-f", "lavfi", "-i", "testsrc2=s=160x96:r=25:d=0.8", "-c:v", tc.encoder, "-cpu-used", "8", "-g", "10", "-keyint_min", "10", sent)
			ivf, err := os.ReadFile(sent)
			check(err)
			frames, _, err := ivfreader.NewWith(bytes.NewReader(ivf))
			check(err)
			out, err := os.Create(recorded)
			check(err)
			format := media.Format{Kind: media.Video, Codec: codec}
			file := matroska.NewWriter(out)
			track := NewCoded(file, format)
			depacketize, err := payload.NewDepacketizer(format)
			check(err)
			for i := 0; ; i++ {
				data, _, err := frames.ParseNextFrame()
				if errors.Is(err, io.EOF) {
					break
				}
				check(err)
				var packets []*rtp.Packet
				for j, b := range tc.payloader.Payload(300, data) {
					packets = append(packets, &rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(j)}, Payload: b})
				}
				frame, err := depacketize(packets)
				check(err)
				sniffed, _ := payload.Sniff(packets[:1])
				if key := i%10 == 0; frame.Key != key || payload.KeyFrame(codec)(packets[0].Payload) != key || (sniffed.Codec == codec) != key {
					t.Errorf("frame %d: key is %v, and it is taken for %q", i, frame.Key, sniffed.Codec)
				}
				if i == 0 {
					_, headless := depacketize(packets[1:])
					if _, tailless := depacketize(packets[:len(packets)-1]); headless == nil || tailless == nil {
						t.Errorf("with no start: %v; with no end: %v", headless, tailless)
					}
				}
				check(track.Write(time.Duration(i)*40*time.Millisecond, frame))
			}
			check(file.Close())
			_ = out.Close()
			if want, got := ffmpeg("-i", sent, "-f", "rawvideo", "-"), ffmpeg("-i", recorded, "-f", "rawvideo", "-"); len(want) == 0 || !bytes.Equal(got, want) {
				t.Errorf("the pictures differ: %d bytes, from %d", len(got), len(want))
			}
		})
	}
}
