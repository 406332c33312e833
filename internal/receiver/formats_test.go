package receiver

import (
	"bytes"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

func ffmpeg(t *testing.T, args string) []byte {
	t.Helper()
	out, err := exec.Command("ffmpeg", strings.Fields("-v error "+args+" -")...).Output()
	if err != nil {
		t.Skipf("no ffmpeg that takes %s: %v", args, err)
	}
	return out
}

// line sends one stream of sound to a receiver, at its pace.
type line struct {
	*Receiver
	t        *testing.T
	header   rtp.Header
	at       time.Duration
	mix      []float32
	warnings []string
}

func newLine(t *testing.T, cfg Config, formats ...media.Format) *line {
	t.Helper()
	l := &line{t: t, header: rtp.Header{Version: 2, SSRC: 1}}
	cfg.Sessions = []sdpfile.Stream{sdpfile.NewStream(netip.MustParseAddrPort("239.1.2.3:5004"))}
	cfg.Sessions[0].Formats, cfg.Mix = formats, audio.Format{Rate: 48000, Channels: 1}
	cfg.Hear = func(samples []float32) error { l.mix = append(l.mix, samples...); return nil }
	cfg.Warn = func(text string) { l.warnings = append(l.warnings, text) }
	var err error
	if l.Receiver, err = New(epoch, cfg); err != nil {
		t.Fatal(err)
	}
	l.simulated = true
	t.Cleanup(l.Close)
	return l
}

func (l *line) send(f media.Format, period time.Duration, payloads [][]byte) {
	for _, b := range payloads {
		l.header.PayloadType = f.PayloadType
		data, _ := (&rtp.Packet{Header: l.header, Payload: b}).Marshal()
		if err := l.Receive(0, transport.Datagram{Data: data, From: netip.MustParseAddrPort("192.0.2.1:9"), Arrival: epoch.Add(l.at)}); err != nil {
			l.t.Fatal(err)
		}
		l.at += period
		l.header.SequenceNumber++
		l.header.Timestamp += uint32(math.Round(period.Seconds() * float64(f.ClockRate)))
	}
}

// wantTone checks that the mix has a tone of about ffmpeg's usual level, in each tenth of a second of a span.
func (l *line) wantTone(hertz float64, from, to time.Duration) {
	l.t.Helper()
	if err := l.Advance(epoch.Add(to + 10*ms)); err != nil {
		l.t.Fatal(err)
	}
	for at := from; at < to; at += 100 * ms {
		var level float64
		for part := range slices.Chunk(l.mix[at/ms*48:][:4800], 480) { // as the phase jumps where the delay is shortened
			var re, im float64
			for i, v := range part {
				sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / 48000)
				re, im = re+cos*float64(v), im+sin*float64(v)
			}
			level += math.Hypot(re, im) / 2400
		}
		if level < 0.07 || level > 0.18 {
			l.t.Fatalf("%v Hz has a level of %.3f at %v; %q", hertz, level, at, l.warnings)
		}
	}
}

func soundFormat(payloadType uint8, codec media.Codec, rate int) media.Format {
	return media.Format{Kind: media.Audio, PayloadType: payloadType, Codec: codec, ClockRate: rate, Channels: 1}
}

func tone(t *testing.T, source, output string, size int) [][]byte {
	t.Helper()
	return slices.Collect(slices.Chunk(ffmpeg(t, "-f lavfi -i sine=d=2:"+source+" "+output), size))
}

func TestSoundGoesOnInAnotherCodec(t *testing.T) {
	pcma, l16, g722, g726 := soundFormat(8, media.PCMA, 8000), soundFormat(96, media.L16, 48000), soundFormat(9, media.G722, 8000), soundFormat(97, "G726-32", 8000)
	l := newLine(t, Config{}, pcma, l16, g726)
	l.send(pcma, 20*ms, tone(t, "f=500:r=8000", "-f alaw", 160))
	l.send(l16, 20*ms, tone(t, "f=12000:r=48000", "-f s16be", 1920))
	l.send(g722, 20*ms, tone(t, "f=6000:r=16000", "-f g722", 160))
	l.send(g726, 20*ms, tone(t, "f=700:r=8000", "-f g726le", 80))
	l.wantTone(500, 300*ms, 1900*ms)
	l.wantTone(12000, 2200*ms, 3900*ms)
	l.wantTone(6000, 4200*ms, 5900*ms)
	l.wantTone(700, 6500*ms, 7800*ms)
	if s := l.streams[0]; s.meter.Stats().MaxJitter > ms || s.sound.Stats().Skipped != 0 {
		t.Errorf("%+v, %+v", s.meter.Stats(), s.sound.Stats())
	}
}

func TestSoundIsHeardThroughFFmpeg(t *testing.T) {
	frames := func(t *testing.T, codec media.Codec, format string) []media.Frame {
		t.Helper()
		_, frames := payload.SplitSound(codec, ffmpeg(t, "-f lavfi -i sine=d=2:f=500:r=48000 "+format))
		return frames
	}
	for name, test := range map[string]struct {
		format   media.Format
		period   time.Duration
		payloads func(*testing.T) [][]byte
	}{
		"GSM": {soundFormat(3, "GSM", 8000), 20 * ms, func(t *testing.T) [][]byte {
			t.Helper()
			return tone(t, "f=500:r=8000", "-f gsm", 33)
		}},
		"G.726": {soundFormat(96, "AAL2-G726-24", 8000), 20 * ms, func(t *testing.T) [][]byte {
			t.Helper()
			return tone(t, "f=500:r=8000", "-code_size 3 -f g726", 60)
		}},
		"MP3": {soundFormat(14, media.MPA, 90000), 24 * ms, func(t *testing.T) (payloads [][]byte) {
			t.Helper()
			for _, f := range frames(t, media.MP2, "-write_xing 0 -id3v2_version 0 -f mp3") {
				payloads = append(payloads, slices.Concat(make([]byte, 4), f.Data))
			}
			return payloads
		}},
		"ADTS": {soundFormat(96, media.AAC, 48000), 64 * ms / 3, func(t *testing.T) (payloads [][]byte) {
			t.Helper()
			for _, f := range frames(t, media.AAC, "-f adts") {
				unit, _ := payload.ADTS(media.Format{Config: []byte{0x11, 0x88}}, f.Data)
				payloads = append(payloads, slices.Concat([]byte{0, 16, byte(len(unit) >> 5), byte(len(unit) << 3)}, unit))
			}
			return payloads
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLine(t, Config{}, test.format)
			l.send(test.format, test.period, test.payloads(t))
			l.wantTone(500, 600*ms, 1800*ms)
		})
	}
}

func TestATransportStreamIsFollowed(t *testing.T) {
	const sources = "-f lavfi -i sine=d=2:f=500:r=48000 -f lavfi -i sine=d=2:f=900:r=48000 -b:a 64k -muxrate 601600 -pes_payload_size 0 -muxdelay 0.1 "
	f := media.Format{Kind: media.Video, PayloadType: 33, Codec: media.MP2T, ClockRate: 90000}
	send := func(l *line, args string) {
		l.send(f, 10*ms, slices.Collect(slices.Chunk(ffmpeg(l.t, sources+args+" -f mpegts"), 4*188)))
	}
	t.Run("to other PIDs and another codec", func(t *testing.T) {
		l := newLine(t, Config{}, f)
		send(l, "-map 0")
		send(l, "-map 1 -c:a ac3 -mpegts_start_pid 600 -mpegts_pmt_start_pid 500 -output_ts_offset 2")
		l.wantTone(500, 700*ms, 2*sec)
		l.wantTone(900, 2800*ms, 4*sec)
	})
	t.Run("to the chosen programme", func(t *testing.T) {
		l := newLine(t, Config{Programme: 7}, f)
		send(l, "-map 0 -map 1 -map 0 -c:a:2 eac3 -program program_num=3:st=0 -program program_num=7:st=1:st=2")
		l.wantTone(900, 700*ms, 2*sec)
		if !strings.Contains(strings.Join(l.warnings, "\n"), "E-AC-3 on PID 258") {
			t.Errorf("%q", l.warnings)
		}
	})
}

func TestANewSSRCGoesOnInItsTrack(t *testing.T) {
	for name, want := range map[string]int{"a": 2, "b": 4} {
		sound, picture, nextSound, nextPicture := microphone(), camera(), microphone(), camera()
		sound.stop, picture.stop = 3*sec, 3*sec
		for _, f := range []*feed{nextSound, nextPicture} {
			f.start, f.ssrc, f.cname, f.firstReport, f.seq = 3*sec, f.ssrc+2, name, 0, 9
		}
		path := filepath.Join(t.TempDir(), "out.mkv")
		file, err := os.Create(path)
		if err != nil {
			t.Fatal(err)
		}
		f := newField(t, sound, picture, nextSound, nextPicture)
		f.cfg.Recording = matroska.NewWriter(file)
		f.run(6 * sec).Close()
		if err := f.cfg.Recording.Close(); err != nil || file.Close() != nil {
			t.Fatal(err)
		}
		data, _ := os.ReadFile(path)
		if got := bytes.Count(data, []byte("A_PCM")) + bytes.Count(data, []byte("V_VP8")); got != want {
			t.Errorf("CNAME %s: %d tracks, want %d", name, got, want)
		}
		if got := bytes.Count(data, []byte("\x9d\x01\x2a")); got < 145 {
			t.Errorf("%d pictures are recorded, of %d", got, len(f.pictures))
		}
		if length := len(ffmpeg(t, "-i "+path+" -map 0:a:0 -f s8")); want == 2 && (length < 46000 || length > 48000) {
			t.Errorf("%d samples in 6 s", length)
		}
	}
}

func TestAStreamThatIsOnlyMeasuredDelaysNoOther(t *testing.T) {
	other := camera()
	other.delay = 900 * ms
	f := newField(t, microphone(), other)
	f.sessions[1].Formats[0].Codec, f.cfg.Tap = "SMPTE291", soundOnly{f}
	f.run(6 * sec)
	f.wantFlow("sound", f.sounds, sec, 6*sec, 100*ms)
}

type soundOnly struct{ *field }

func (soundOnly) Picture(uint32, media.Format, media.Frame, time.Time) {}

func TestAMediaClockMayHaveAnyEpoch(t *testing.T) {
	for _, since := range []int64{3600, 700_000, 1_000_000_000} {
		sound, picture := microphone(), camera()
		for _, s := range []*feed{sound, picture} {
			s.origin, s.report = uint32(since*int64(s.format.ClockRate)), func(time.Duration, *rtcp.SenderReport) bool { return false }
		}
		f := newField(t, sound, picture)
		f.sessions[0].MediaClock, f.sessions[1].MediaClock = &sdpfile.MediaClock{}, &sdpfile.MediaClock{}
		f.run(6*sec).wantSync(3*sec, 6*sec)
	}
}

// A track's format is fixed, and players play one track. So it is the best that the call may change to.
func TestACallThatChangesCodecIsRecordedInOneTrack(t *testing.T) {
	pcma, l16 := soundFormat(8, media.PCMA, 8000), soundFormat(96, media.L16, 48000)
	l := newLine(t, Config{}, pcma, l16)
	recorded := l.record()
	l.send(pcma, 20*ms, tone(t, "f=500:r=8000", "-f alaw", 160))
	l.send(l16, 20*ms, tone(t, "f=12000:r=48000", "-f s16be", 1920))
	path := recorded()
	l.mix = decodeFile(t, "-i "+path+" -map 0:a:0")
	l.wantTone(500, 300*ms, 1800*ms)
	l.wantTone(12000, 2200*ms, 3800*ms)
}
