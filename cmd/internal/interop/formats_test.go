package interop

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

func TestFormatsOfDevices(t *testing.T) {
	const (
		h265 = "-c:v libx265 -preset ultrafast -x265-params keyint=25:repeat-headers=1:log-level=none -pix_fmt yuv420p "
		// ffmpeg would move each output's first decoding time to 0, and so put them out of step.
		unshifted = " -avoid_negative_ts disabled "
		target    = group + ":PORT0?ttl=0"
	)
	for name, tc := range map[string]struct{ clip, send, sdp string }{
		"H.265 and AAC": {
			h265 + "-c:a aac", "-map 0:a -c copy -max_delay 50000" + unshifted + "-f rtp rtp://" + target + " -map 0:v -c copy" + unshifted + " -bsf:v hevc_mp4toannexb -f rtp rtp://" + group + ":PORT2?ttl=0",
			"m=audio PORT0 RTP/AVP 97\na=rtpmap:97 MPEG4-GENERIC/48000/1\na=fmtp:97 sizelength=13;indexlength=3;config=1188\nm=video PORT2 RTP/AVP 96\n",
		},
		"TS in RTP":    {h264 + "-c:a aac", "-c copy -f rtp_mpegts rtp://" + target, "m=video PORT0 RTP/AVP 33\n"},
		"TS in UDP":    {"-c:v mpeg2video -g 25 -c:a mp2", "-c copy -f mpegts udp://" + target + "&pkt_size=1316", "m=video PORT0 udp mpeg\n"},
		"TS with AC-3": {h265 + "-c:a ac3", "-c copy -f mpegts udp://" + target + "&pkt_size=1316", "m=video PORT0 udp mpeg\n"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.makeClip(tc.clip + " clip.mkv")
			port := ports()
			fill := strings.NewReplacer("PORT0", fmt.Sprint(port), "PORT2", fmt.Sprint(port+2)).Replace
			r.write("in.sdp", "c=IN IP4 "+group+"\n"+fill(tc.sdp))
			recv := r.receive("live", "in.sdp --wav live.wav --capture all.pcapng")
			r.run(ffmpeg + "-re -i clip.mkv " + fill(tc.send))
			recv.interrupt()
			r.run("avsync-recv all.pcapng --sdp in.sdp --record again.mkv --wav again.wav")
			for _, run := range []string{"live", "again"} {
				if offset := r.lipSync(run + ".mkv"); math.Abs(offset) > inSync {
					t.Errorf("%s: the picture is %.1f ms late", run, offset)
				}
			}
			// Live, a busy machine may keep ffmpeg from some.
			for file, least := range map[string]int{"live.wav": 2, "again.wav": 6} {
				if out := r.run(ffmpeg + "-i " + file + " -af silencedetect=n=-20dB:d=0.3 -f null -"); strings.Count(out, "silence_end") < least {
					t.Errorf("%s has too few beeps:\n%s\n%s", file, out, recv.printed())
				}
			}
		})
	}
}
