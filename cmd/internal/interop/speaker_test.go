package interop

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/testenv"
)

// buildWithALSA returns the path of an avsync-recv built with the tag alsa.
func (r rig) buildWithALSA() string {
	r.Helper()
	if exec.Command("pkg-config", "alsa").Run() != nil {
		testenv.Unavailable(r, "libasound2-dev is not installed")
	}
	path := filepath.Join(r.dir, "recv")
	if out, err := exec.Command("go", "build", "-tags", "alsa", "-o", path, "../../avsync-recv").CombinedOutput(); err != nil {
		r.Fatalf("%v: %s", err, out)
	}
	return path
}

// private returns the start of a command line that can reach no sound server but the rig's, no D-Bus, and no ALSA device but those in alsa.conf.
func (r rig) private() string {
	return fmt.Sprintf("env -i PATH=%s HOME=%s XDG_RUNTIME_DIR=%[2]s PULSE_SERVER=unix:%[2]s/socket ALSA_CONFIG_PATH=%[2]s/alsa.conf "+
		"DBUS_SYSTEM_BUS_ADDRESS=unix:path=%[2]s/none DBUS_SESSION_BUS_ADDRESS=unix:path=%[2]s/none ", os.Getenv("PATH"), r.dir)
}

// startPulseAudio starts the rig's sound server with some modules. The first sink is the default.
func (r rig) startPulseAudio(modules ...string) *process {
	r.Helper()
	modules = append(modules, "module-native-protocol-unix auth-anonymous=1 socket="+r.dir+"/socket")
	r.write("pulse.pa", "load-module "+strings.Join(modules, "\nload-module ")+"\n")
	return r.start(r.private() + "pulseaudio -n -F pulse.pa --exit-idle-time=-1 --disable-shm --use-pid-file=no --realtime=no --high-priority=no --log-level=info").
		await("Daemon startup complete")
}

func nullSink(name string) string { return "module-null-sink rate=48000 norewinds=1 sink_name=" + name }

// wantToneIn records a sink until it has had five seconds of sound, and checks that for the tone. The first may be stretched.
func (r rig) wantToneIn(sink string) {
	r.Helper()
	const second = 4 * 48000
	capture := r.start(r.private() + "parec -v --raw -d " + sink + ".monitor --format=s16le --rate=48000 --channels=2 --latency-msec=20 heard.raw").
		await("Stream successfully created")
	r.until("there is sound in "+sink, func() bool { return len(bytes.TrimLeft(r.read("heard.raw"), "\x00")) > 5*second })
	capture.interrupt()
	r.wantTone(r.read("heard.raw"), 3*time.Second)
}

// sendTone sends 1 kHz on the left and 440 Hz on the right, at a rate that is not the speaker's.
func (r rig) sendTone() (source string) {
	source = fmt.Sprintf("%s:%d", group, ports())
	r.run(ffmpeg + "-f lavfi -i aevalsrc=0.5*sin(2*PI*1000*t)|0.25*sin(2*PI*440*t):s=44100 -t 2 tone.wav")
	r.start("avsync-send tone.wav --loop --to " + source + local).await("sending")
	return source
}

// wantTone checks 48 kHz stereo for that tone. It takes the median of each tenth
// of a second that is not silent, as a busy machine can make a speaker skip.
func (r rig) wantTone(pcm []byte, atLeast time.Duration) {
	r.Helper()
	for channel, want := range []struct{ hertz, level float64 }{{1000, 0.5}, {440, 0.25}} {
		var pitches, levels []float64
		for block := range slices.Chunk(pcm[:len(pcm)/4*4], 4*4800) {
			var first, last, cycles, power, before float64
			for i := range len(block) / 4 {
				v := float64(int16(binary.LittleEndian.Uint16(block[4*i+2*channel:]))) / (1 << 15)
				if power += v * v; before < 0 && v >= 0 {
					if last, cycles = float64(i)-v/(v-before), cycles+1; cycles == 1 {
						first = last
					}
				}
				before = v
			}
			if cycles > 10 {
				pitches, levels = append(pitches, 48000*(cycles-1)/(last-first)), append(levels, math.Sqrt(2*power/4800))
			}
		}
		if len(pitches) < int(atLeast.Seconds()*10) {
			r.Fatalf("only %d tenths of a second have sound", len(pitches))
		}
		slices.Sort(pitches)
		slices.Sort(levels)
		pitch, level := pitches[len(pitches)/2], levels[len(levels)/2]
		r.Logf("channel %d: %.2f Hz at %.3f, over %d tenths; the lowest level is %.3f", channel, pitch, level, len(levels), levels[2])
		if math.Abs(pitch/want.hertz-1) > 0.005 || math.Abs(level/want.level-1) > 0.05 {
			r.Errorf("channel %d: %.1f Hz at %.3f, want %+v", channel, pitch, level, want)
		}
	}
}

func (r rig) read(name string) []byte {
	r.Helper()
	data, err := os.ReadFile(filepath.Join(r.dir, name))
	if err != nil {
		r.Fatal(err)
	}
	return data
}

func TestSpeakerPlaysIntoTheChosenSink(t *testing.T) {
	for name, tc := range map[string]struct{ env, flags, sink string }{
		"default":    {sink: "hall"},
		"PULSE_SINK": {env: "PULSE_SINK=porch ", sink: "porch"},
		"device":     {env: "PULSE_SINK=hall ", flags: "--device porch", sink: "porch"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "pulseaudio", "parec")
			r.startPulseAudio(nullSink("hall"), nullSink("porch"))
			r.start(r.private() + tc.env + "avsync-recv " + r.sendTone() + local + tc.flags)
			r.wantToneIn(tc.sink)
		})
	}
}

func TestSpeakerOfAWrongNameListsTheSinks(t *testing.T) {
	r := newRig(t, "pulseaudio")
	r.startPulseAudio(nullSink("hall"), nullSink("porch"))
	recv := r.start(fmt.Sprint(r.private(), "avsync-recv ", group, ":", ports(), local, "--device proch --duration 5s"))
	if <-recv.done; recv.err == nil || !strings.Contains(recv.printed(), `no sink named "proch"; there is "hall", "porch"`) {
		t.Errorf("%v: %s", recv.err, recv.printed())
	}
}

func TestSpeakerComesBackWithTheServer(t *testing.T) {
	r := newRig(t, "pulseaudio", "parec")
	server := r.startPulseAudio(nullSink("hall"), nullSink("porch"))
	recv := r.start(r.private() + "avsync-recv " + r.sendTone() + local + "--device porch")
	r.wantToneIn("porch")
	server.interrupt()
	recv.await("the sound server has gone")
	r.startPulseAudio(nullSink("hall"), nullSink("porch"))
	recv.await("the sound is back")
	r.wantToneIn("porch")
	recv.interrupt()
}

func TestSpeakerWaitsForItsSink(t *testing.T) {
	for name, commands := range map[string][2]string{
		"suspended": {"suspend-sink porch 1", "suspend-sink porch 0"},
		"unplugged": {"unload-module 1", "load-module " + nullSink("porch")},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "pulseaudio", "parec", "pactl")
			r.startPulseAudio(nullSink("hall"), nullSink("porch"))
			recv := r.start(r.private() + "avsync-recv " + r.sendTone() + local + "--device porch")
			r.until("it plays", func() bool { return strings.Contains(r.run(r.private()+"pactl list short sinks"), "RUNNING") })
			r.run(r.private() + "pactl " + commands[0])
			recv.await("the sound will go on when it is back")
			r.run(r.private() + "pactl " + commands[1])
			r.wantToneIn("porch")
			recv.interrupt()
		})
	}
}

func TestSpeakerPlaysThroughALSA(t *testing.T) {
	r := newRig(t, "pulseaudio", "parec", "pkg-config")
	recv := r.buildWithALSA()
	r.write("alsa.conf", "pcm.!default { type pulse device porch }")
	r.startPulseAudio(nullSink("hall"), nullSink("porch"))
	r.start(r.private() + recv + " " + r.sendTone() + local)
	r.wantToneIn("porch")
}

func TestWithoutASpeakerFilesStillGetSound(t *testing.T) {
	for want, config := range map[string]string{"-tags alsa": "", "connect a sound device": "", "does not keep time": "pcm.!default { type null }"} {
		t.Run(want, func(t *testing.T) {
			r, recv := newRig(t, "pkg-config"), "avsync-recv"
			if want != "-tags alsa" {
				recv = r.buildWithALSA()
			}
			r.write("alsa.conf", config)
			// The delay keeps the stalls of a busy machine out of the tone.
			p := r.start(r.private() + recv + " " + r.sendTone() + local + "--min-delay 500ms --wav out.wav").await(want)
			time.Sleep(3 * time.Second)
			if p.interrupt(); strings.Count(p.printed(), want) != 1 {
				t.Errorf("it should say so once:\n%s", p.printed())
			}
			r.run(ffmpeg + "-xerror -i out.wav -f s16le out.raw")
			r.wantTone(r.read("out.raw"), time.Second)
		})
	}
}
