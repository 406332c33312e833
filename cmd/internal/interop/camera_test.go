package interop

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/testenv/rtspserver"
)

// distinct makes each picture differ from all others.
const distinct = " -filter:v noise=alls=12:allf=t "

// camera serves a clip of PCMU and H.264 as if it were live.
type camera struct {
	rig
	config rtspserver.Config
	clip   source.Source
	server *rtspserver.Server
	start  time.Time
}

func (r rig) camera(file string) *camera {
	r.Helper()
	clip, err := source.Open(r.Context(), filepath.Join(r.dir, file), source.Options{})
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = clip.Close() })
	address := fmt.Sprint("127.0.0.1:", ports())
	c := &camera{rig: r, clip: clip, config: rtspserver.Config{Address: address, UDP: address, Formats: []format.Format{
		&format.G711{MULaw: true, SampleRate: 8000, ChannelCount: 1}, &format.H264{PayloadTyp: 105, PacketizationMode: 1},
	}}}
	c.server = rtspserver.Start(r, c.config)
	return c
}

// send sends a part of the clip with new timestamps and a new wall clock, as after a restart. Sound
// leaves 80 ms after its picture, so only the sender reports can give lip sync.
func (c *camera) send(from, to time.Duration) {
	const soundLag = 80 * time.Millisecond
	type event struct {
		due  time.Duration
		send func()
	}
	var events []event
	rates, types := [2]float64{8000, 90000}, [2]uint8{0, 105}
	origins, numbers, wall := [2]uint32{rand.Uint32(), rand.Uint32()}, [2]uint16{uint16(rand.Uint32()), uint16(rand.Uint32())}, rand.Uint64()>>1
	stamp := func(track int, at time.Duration) uint32 {
		return origins[track] + uint32(math.Round(at.Seconds()*rates[track]))
	}
	for {
		i, f, err := c.clip.Read()
		if err != nil || f.DTS >= to {
			break
		}
		track, due, payloads := 0, f.DTS+soundLag, [][]byte{f.Data}
		if format := c.clip.Tracks()[i]; format.Kind == media.Video {
			packetize, _ := payload.NewPacketizer(format, 1400)
			track, due = 1, f.DTS
			if payloads, err = packetize(f.Data); err != nil {
				c.Fatal(err)
			}
		}
		for n, data := range payloads {
			numbers[track]++
			p := &rtp.Packet{Payload: data, Header: rtp.Header{
				Version: 2, PayloadType: types[track], SequenceNumber: numbers[track], Timestamp: stamp(track, f.PTS), Marker: track == 1 && n == len(payloads)-1,
			}}
			if f.DTS >= from {
				events = append(events, event{due, func() { c.server.Packet(track, p) }})
			}
		}
	}
	for at := from; at < to; at += 500 * time.Millisecond {
		for track := range rates {
			sr := &rtcp.SenderReport{NTPTime: wall + uint64(at.Seconds()*(1<<32)), RTPTime: stamp(track, at)}
			events = append(events, event{at, func() { c.server.Report(track, sr) }})
		}
	}
	slices.SortStableFunc(events, func(a, b event) int { return int(a.due/time.Millisecond - b.due/time.Millisecond) })
	for _, e := range events {
		time.Sleep(time.Until(c.start.Add(e.due)))
		e.send()
	}
}

// timedPictures returns the time in seconds and the checksum of each picture that ffmpeg decodes from a file.
func (r rig) timedPictures(file string) (times []float64, sums []string) {
	r.Helper()
	out := r.run(ffmpeg + "-v quiet -copyts -i " + file + " -an -fps_mode passthrough -enc_time_base 1/1000 -f framemd5 -")
	for _, m := range regexp.MustCompile(`(?m)^0, +-?\d+, +(-?\d+),.* (\w{32})$`).FindAllStringSubmatch(out, -1) {
		ms, _ := strconv.ParseFloat(m[1], 64)
		times, sums = append(times, ms/1000), append(sums, m[2])
	}
	return times, sums
}

func TestACameraThatRestarts(t *testing.T) {
	const gone, back, end = 5 * time.Second, 6 * time.Second, 14 * time.Second
	for _, protocol := range []string{"udp", "tcp"} {
		t.Run(protocol, func(t *testing.T) {
			if protocol == "tcp" && os.Getenv("AVSYNC_LONG") == "" {
				t.Skip("set AVSYNC_LONG=1")
			}
			r := newRig(t)
			r.makeClip(h264 + "-t 14" + distinct + "-filter:a aresample=8000,asetnsamples=160 -c:a pcm_mulaw clip.mkv")
			relay := fmt.Sprint("127.0.0.1:", ports())
			r.writeNetwork(table("a", relay, ""))
			r.start("avsync-relay run net.toml --name a --http " + relay).await("serving")
			c := r.camera("clip.mkv")
			url := fmt.Sprintf("rtsp://%s:%s@%s/live --rtsp-transport %s", rtspserver.User, rtspserver.Password, c.server.Address, protocol)
			through := " --key-file member.key --relay " + relay
			send := r.start(fmt.Sprintf("avsync-send %s --to %s:%d --sdp out.sdp", url, group, ports()) + local + through).await("sending")
			// The delay keeps a busy machine from making packets late.
			relayed := r.receive("relayed", "out.sdp --min-delay 400ms"+through)
			direct := r.receive("direct", url+" --min-delay 400ms --capture direct.pcapng --html direct.html")
			c.start = time.Now().Add(500 * time.Millisecond)
			c.send(0, gone)
			c.server.Close()
			time.Sleep(time.Until(c.start.Add(back)))
			c.server = rtspserver.Start(r, c.config)
			c.send(back, end)
			for _, p := range []*process{relayed, direct, send} {
				if p.interrupt(); strings.Contains(p.printed(), rtspserver.Password) {
					t.Errorf("the password is in:\n%s", p.printed())
				}
			}
			for _, file := range []string{"out.sdp", "direct.json", "direct.html", "direct.pcapng", "direct.mkv"} {
				if bytes.Contains(r.read(file), []byte(rtspserver.Password)) {
					t.Errorf("the password is in %s", file)
				}
			}

			clipTimes, clip := r.timedPictures("clip.mkv")
			for _, name := range []string{"relayed", "direct"} {
				if streams := r.report(name).Streams; len(streams) != 2 {
					t.Errorf("%s: %d streams", name, len(streams))
				}
				times, sums := r.timedPictures(name + ".mkv")
				resumed, previous := -1, -1
				for i, sum := range sums {
					n := slices.Index(clip, sum)
					switch {
					case n < 0:
						t.Fatalf("%s: the picture at %v s is not the camera's", name, times[i])
					case resumed < 0 && clipTimes[n] >= back.Seconds():
						resumed = i
					case i > 0 && n != previous+1:
						t.Errorf("%s: picture %d follows %d", name, n, previous)
					}
					previous = n
				}
				if resumed < 1 {
					t.Fatalf("%s does not span the outage:\n%s", name, send.printed())
				}
				before, after := clipTimes[slices.Index(clip, sums[resumed-1])], clipTimes[slices.Index(clip, sums[resumed])]
				t.Logf("%s: %d pictures, again %.2f s after the server's return", name, len(sums), after-back.Seconds())
				if pause := times[resumed] - times[resumed-1]; after-back.Seconds() > 3 || math.Abs(pause-(after-before)) > 0.25 {
					t.Errorf("%s: pictures from %v s to %v s are missing, and the recording pauses for %v s", name, before, after, pause)
				}
				flashes, beeps := r.onsets(name + ".mkv")
				split, _ := slices.BinarySearch(flashes, times[resumed])
				for _, part := range [][]float64{flashes[:split], flashes[split:]} {
					if offset := r.medianOffset(name, part, beeps, 1000); math.Abs(offset) > 5 {
						t.Errorf("%s: the picture is %.1f ms late", name, offset)
					}
				}
			}
		})
	}
}

func TestAPhonesFileIsSentAsItIs(t *testing.T) {
	const codecs = "-c:v libx265 -preset ultrafast -x265-params keyint=25:log-level=none -pix_fmt yuv420p -c:a aac "
	for file, line := range map[string]string{"clip.mp4": "env PATH= %s", "clip.mov": "%s --copy", "clip.mkv": "%s --copy"} {
		t.Run(file, func(t *testing.T) {
			r := newRig(t)
			r.makeClip(distinct + codecs + file)
			program, err := exec.LookPath("avsync-send")
			if err != nil {
				t.Fatal(err)
			}
			r.start(fmt.Sprintf(line+" %s --to %s:%d --loop --sdp out.sdp"+local, program, file, group, ports())).await("MPEG4-GENERIC/48000/1").await("H265")
			recv := r.receive("ours", "out.sdp --min-delay 400ms")
			r.run(ffmpeg + "-protocol_whitelist file,udp,rtp -i out.sdp -t 5 -fps_mode passthrough -enc_time_base:v 1/1000 -c:v rawvideo -c:a pcm_s16le ffmpeg.nut")
			recv.interrupt()
			r.wantClean("ours", "MPEG4-GENERIC H265")
			_, clip := r.timedPictures(file)
			_, got := r.timedPictures("ffmpeg.nut")
			// ffmpeg may show what it makes of the pictures before its first key frame.
			if len(got) < 75 || slices.ContainsFunc(got[25:], func(sum string) bool { return !slices.Contains(clip, sum) }) {
				t.Errorf("ffmpeg's %d pictures are not the file's", len(got))
			}
			stored := r.lipSync(file)
			if ours, theirs := r.lipSync("ours.mkv")-stored, r.lipSync("ffmpeg.nut")-stored; math.Abs(ours) > 12 || math.Abs(theirs) > inSync {
				t.Errorf("the picture is %.1f ms late, and %.1f ms in ffmpeg", ours, theirs)
			}
		})
	}
}
