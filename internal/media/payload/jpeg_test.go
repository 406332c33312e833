package payload

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/testenv"
)

func pipe(t *testing.T, command string, in []byte) []byte {
	t.Helper()
	args := strings.Fields(command)
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(in), t.Output()
	out, err := cmd.Output()
	if err != nil || len(out) == 0 {
		t.Fatalf("%s: %d bytes, %v", command, len(out), err)
	}
	return out
}

func TestJPEGFromOthers(t *testing.T) {
	testenv.Need(t, "ffmpeg", "gst-launch-1.0")
	const (
		ffmpeg    = "ffmpeg -v error "
		oneTable  = ffmpeg + "-f lavfi -i testsrc2=s=200x120 -frames 1 -pix_fmt yuvj420p -huffman default -f mjpeg "
		twoTables = "gst-launch-1.0 -q videotestsrc num-buffers=1 ! video/x-raw,width=200,height=120,format=Y42B ! jpegenc ! fdsink"
		pixels    = ffmpeg + "-f mjpeg -i - -f rawvideo -"
		// Packets come out of the pipe unframed, and are found by their SSRC.
		ssrc, ssrcText = "1398035011", "STRC"
	)
	for picture, encode := range map[string]string{
		"one table":       oneTable + "-",
		"restart markers": oneTable + "-slices 2 -threads 2 -thread_type slice -",
		"4:2:2":           twoTables,
	} {
		file := pipe(t, encode, nil)
		want := pipe(t, pixels, file)
		for sender, send := range map[string]string{
			"ffmpeg":    ffmpeg + "-f mjpeg -i - -c copy -f rtp -rtpflags skip_rtcp -packetsize 1000 -ssrc " + ssrc + " -",
			"GStreamer": "gst-launch-1.0 -q fdsrc ! jpegparse ! rtpjpegpay ssrc=" + ssrc + " ! fdsink",
		} {
			t.Run(picture+" from "+sender, func(t *testing.T) {
				var packets []*rtp.Packet
				parts := bytes.Split(pipe(t, send, file), []byte(ssrcText))[1:]
				for i, part := range parts {
					if i < len(parts)-1 {
						part = part[:len(part)-8] // the next packet's header, up to its SSRC
					}
					packets = append(packets, &rtp.Packet{Payload: part})
				}
				depacketize, _ := NewDepacketizer(media.Format{Codec: media.JPEG})
				f, err := depacketize(packets)
				if err != nil {
					t.Fatal(err)
				}
				if !bytes.Equal(pipe(t, pixels, f.Data), want) {
					t.Error("the picture changed")
				}
			})
		}
	}
}
