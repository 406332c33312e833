package interop

import (
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/receiver"
)

func (r rig) get(url string) string {
	r.Helper()
	resp, err := http.Get(url)
	if err != nil {
		r.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	body, _ := io.ReadAll(resp.Body)
	return string(body)
}

func (r rig) figure(text, name string) float64 {
	r.Helper()
	m := regexp.MustCompile(`(?m)^` + name + `\s+(\S+)`).FindStringSubmatch(text)
	if m == nil {
		r.Fatalf("there is no %s in %.200s", name, text)
	}
	v, _ := strconv.ParseFloat(m[1], 64)
	return v
}

// roomsApart records the rooms on the left and the right of a sink, and returns how much later a beep is on the right, in milliseconds.
func (r rig) roomsApart() float64 {
	r.Helper()
	const perMilli, length = 48, 4 * 4 * 48000
	r.write("rooms.raw", "")
	capture := r.start(r.private() + "parec -v --raw -d all.monitor --format=s16le --rate=48000 --channels=2 --latency-msec=20 rooms.raw").await("Stream successfully created")
	r.until("the rooms have been recorded", func() bool { return len(r.read("rooms.raw")) > length })
	capture.interrupt()
	var onsets [2][]int
	pcm := r.read("rooms.raw")
	for channel := range onsets {
		for i, last := 0, 0; i < length/4; i++ {
			if v := int16(binary.LittleEndian.Uint16(pcm[4*i+2*channel:])); v > 4000 || v < -4000 {
				if i-last > 300*perMilli {
					onsets[channel] = append(onsets[channel], i)
				}
				last = i
			}
		}
	}
	if len(onsets[0]) < 3 || len(onsets[1]) < 3 {
		r.Fatalf("the rooms' beeps start at samples %v", onsets)
	}
	left := onsets[0][1]
	right := slices.MinFunc(onsets[1], func(a, b int) int { return max(a-left, left-a) - max(b-left, left-b) })
	return float64(right-left) / perMilli
}

// TestSoak runs a sender, three relays whose links all lose 2%, two rooms and a browser for as long as AVSYNC_SOAK says, such as 20m.
func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(os.Getenv("AVSYNC_SOAK"))
	if err != nil {
		t.Skip("set AVSYNC_SOAK=20m")
	}
	r, base, tables := soleRig(t, "chromium", "ffmpeg", "nft", "pulseaudio", "parec"), ports(), ""
	r.limit += length + 2*time.Minute
	address := func(i int) string { return fmt.Sprint("127.0.0.1:", base+i) }
	for i := range 3 {
		tables += table(fmt.Sprint(i), address(i), map[int]string{1: "links = ['0', '2']"}[i])
	}
	r.writeNetwork(tables)
	r.write("loss.nft", fmt.Sprintf("table ip soak {\nchain in {\ntype filter hook input priority 0\n"+
		"udp dport %d-%d numgen random mod 100 < 2 drop\nudp sport %[1]d-%[2]d udp dport != %[1]d-%[2]d numgen random mod 100 < 2 drop\n}\n}\n", base, base+2))
	r.run("nft -f loss.nft")
	const room = "module-remap-sink master=all channels=1 channel_map=mono remix=no sink_name=%s master_channel_map=front-%[1]s"
	r.startPulseAudio(nullSink("all"), fmt.Sprintf(room, "left"), fmt.Sprintf(room, "right"))
	r.makeClip(h264 + "-c:a libopus clip.mkv")
	programs, metrics := map[string]*process{}, map[string]string{"receiver": address(3)}
	for i := range 3 {
		name := fmt.Sprint("relay ", i)
		programs[name], metrics[name] = r.start(fmt.Sprintf("avsync-relay run net.toml --name %d --http %s", i, address(i))).await("serving"), address(i)
	}
	b := r.browser()
	programs["sender"] = r.start("avsync-send clip.mkv --loop --key-file member.key --to " + streamGroup.String() + " --relay " + address(0))
	receive := r.private() + "avsync-recv " + streamGroup.String() + " --together --key-file member.key --device "
	programs["receiver"] = r.start(receive + "left --relay " + address(2) + " --web " + address(3))
	programs["second room"] = r.start(receive + "right --relay " + address(1))
	b.open(programs["receiver"])
	b.playing(500)
	atStart, roomsAtStart := b.offset(), r.roomsApart()

	const samples = 40
	series := map[string][]float64{}
	for range samples {
		time.Sleep(length / samples)
		for name, p := range programs {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
			series[name+", MB"] = append(series[name+", MB"], r.figure(string(status), "VmRSS:")/1000)
			if metrics[name] != "" {
				series[name+", goroutines"] = append(series[name+", goroutines"], r.figure(r.get("http://"+metrics[name]+"/metrics"), "go_goroutines"))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(series)) { // the first quarter is for buffers to fill
		early, late := slices.Max(series[name][samples/4:samples/2]), slices.Max(series[name][samples*3/4:])
		if t.Logf("%s: %.1f in the second quarter, and %.1f in the last", name, early, late); late > early*1.1+1 {
			t.Errorf("it grows: %.1f", series[name])
		}
	}
	atEnd, report := b.offset(), decode[receiver.Report](r, r.get("http://"+address(3)+"/report.json"))
	if t.Logf("picture after sound in the browser: %+.0f ms, and then %+.0f ms", atStart, atEnd); !inR37(atStart) || !inR37(atEnd) {
		t.Error("that is outside EBU R37")
	}
	roomsAtEnd := r.roomsApart()
	if t.Logf("the rooms are %+.2f ms apart, and then %+.2f ms", roomsAtStart, roomsAtEnd); max(math.Abs(roomsAtStart), math.Abs(roomsAtEnd)) > 1.5 {
		t.Error("the rooms are out of step")
	}
	for _, s := range report.Streams {
		t.Logf("%s: %d packets, %d repaired, %d lost, %d late; %.0f ms of buffer", s.Kind, s.Packets, s.Repaired, s.Lost, s.Late, s.Delay)
	}
	if t.Logf("at playout: %+v", report.Sync); len(report.Sync) != 1 || math.Abs(report.Sync[0].Playout.Recent) > 5 {
		t.Error("the receiver's streams are out of step")
	}
}
