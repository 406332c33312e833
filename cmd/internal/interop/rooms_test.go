package interop

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/testenv"
	"github.com/avsync/avsync/transport"
)

const (
	// The sound is a quiet tone, so that a gap shows, with a click each second.
	houseRate, clickLevel = 48000, 29000
	// The sink has a channel for each of our rooms, and then one for each of Snapcast's. In the last, pacat plays
	// the file itself with the same buffer as theirs. Its gaps show when a busy machine has stalled the sound server.
	houseRooms, houseControl, houseChannels = 3, 6, 7
	houseMap                                = "aux0,aux1,aux2,aux3,aux4,aux5,aux6"
	houseSettling                           = 10 * time.Second
	// snapcastBuffer is set by hand, in milliseconds, for about the latency that our rooms choose.
	snapcastBuffer = 150
)

var housePaths = [houseRooms]wanPath{
	{delay: 2 * time.Millisecond, jitter: time.Millisecond},
	{delay: 2 * time.Millisecond, jitter: time.Millisecond},
	{delay: 30 * time.Millisecond, jitter: 10 * time.Millisecond},
}

// BenchmarkRooms plays clicks through two near rooms and a far one, into the channels of one sink, so that their offsets are exact to the sample.
func BenchmarkRooms(b *testing.B) {
	const (
		ours   = "avsync-send clicks.wav --to %s:%d --sdp in.sdp" + local
		theirs = ffmpeg + "-re -i clicks.wav -f rtp -sdp_file in.sdp -c:a "
	)
	for _, sender := range []struct{ name, line string }{
		{"avsync-send", ours}, {"ffmpeg", theirs + "pcm_s16be rtp://%s:%d?ttl=0"}, {"ffmpeg-aac", theirs + "aac -b:a 256k rtp://%s:%d?ttl=0"},
	} {
		b.Run(sender.name, func(b *testing.B) {
			for b.Loop() {
				h := newHouse(b, sender.line, "snapserver", "snapclient")
				snapcastSent := h.startSnapcast()
				from := time.Now().Add(houseSettling)
				time.Sleep(houseSettling + 30*time.Second)
				heard := h.tape.between(from, time.Now())
				b.ReportMetric(float64(len(heard.silences(houseControl))), "stalls")
				heard.report(b, "", 0, h.sent)
				heard.report(b, "snapcast-", houseRooms, snapcastSent)
			}
		})
	}
	b.Run("kill", func(b *testing.B) {
		for b.Loop() {
			h, gaps, stalls, worst := newHouse(b, ours), 0, 0, 0.0
			time.Sleep(houseSettling)
			for i := range houseRooms { // one of them leads, and one sets the delay
				killed := time.Now()
				_ = h.rooms[i].cmd.Process.Kill()
				time.Sleep(5 * time.Second)
				h.startRoom(i)
				time.Sleep(6 * time.Second)
				heard, one, other := h.tape.between(killed, time.Now()), (i+1)%houseRooms, (i+2)%houseRooms
				gaps, stalls = gaps+heard.gaps(one)+heard.gaps(other), stalls+len(heard.silences(houseControl))
				worst = max(worst, slices.Max(heard.offsets(b, one, other)))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(gaps), "gaps")
			b.ReportMetric(float64(stalls), "stalls")
			b.ReportMetric(worst, "worst-ms")
		}
	})
}

// house is a sender, a relay, and rooms at the ends of their paths to that relay.
type house struct {
	rig
	tape   *tape
	sent   *clickWatch
	fronts [houseRooms]int
	rooms  [houseRooms]*process
}

func newHouse(b *testing.B, sender string, programs ...string) *house {
	b.Helper()
	h := &house{rig: soleRig(b, append(programs, "ffmpeg", "pulseaudio", "parec", "pacat")...), tape: &tape{}, sent: &clickWatch{order: binary.BigEndian}}
	h.limit = 2 * time.Minute
	var second []byte
	for i := range houseRate {
		v := 1500 * math.Sin(2*math.Pi*220*float64(i)/houseRate)
		if i >= houseRate/2 && i < houseRate/2+96 {
			v = clickLevel
		}
		second = binary.LittleEndian.AppendUint16(second, uint16(int16(v)))
	}
	h.write("clicks.raw", strings.Repeat(string(second), 60))
	h.run(ffmpeg + "-f s16le -ar 48000 -ac 1 -i clicks.raw clicks.wav")

	modules := []string{fmt.Sprint(nullSink("all"), " channels=", houseChannels, " channel_map=", houseMap)}
	for i := range houseChannels {
		modules = append(modules, fmt.Sprintf("module-remap-sink sink_name=room%d master=all channels=1 channel_map=mono master_channel_map=aux%[1]d remix=no", i))
	}
	h.startPulseAudio(modules...)
	args := strings.Fields(fmt.Sprint(h.private(), "parec -d all.monitor --format=s16le --rate=48000 --latency-msec=10 --channels=", houseChannels, " --channel-map=", houseMap))
	recorder := exec.CommandContext(b.Context(), args[0], args[1:]...)
	recorder.Stdout = h.tape
	if err := recorder.Start(); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = recorder.Wait() })
	h.until("the sink runs", func() bool { return len(h.tape.between(time.Time{}, time.Now()).data) > 0 })

	h.start(fmt.Sprint(h.private(), "pacat --raw --format=s16le --rate=48000 --channels=1 --latency-msec=40 clicks.raw -d room", houseControl))

	relayPort, port := ports(), ports()
	h.writeNetwork(table("a", loopback(relayPort).String(), ""))
	h.start("avsync-relay run net.toml --name a --lan lo").await("forwarding=true")
	h.watchGroup(port)
	h.start(fmt.Sprintf(sender, group, port))
	h.until("the stream is described", h.sent.heardAny)
	for i, path := range housePaths {
		h.fronts[i] = ports()
		h.lay(path, h.fronts[i], h.fronts[i]+1, relayPort, uint64(i))
		h.startRoom(i)
	}
	return h
}

func (h *house) startRoom(i int) {
	h.rooms[i] = h.start(fmt.Sprintf("%savsync-recv in.sdp --together --device room%d --relay %v --key-file member.key", h.private(), i, loopback(h.fronts[i])))
}

func (h *house) watchGroup(port int) {
	conn, err := transport.Listen(netip.AddrPortFrom(netip.MustParseAddr(group), uint16(port)), transport.Config{Interface: testenv.Loopback(h)})
	if err != nil {
		h.Fatal(err)
	}
	h.Cleanup(func() { _ = conn.Close() })
	go func() {
		for buf := make([]byte, transport.MaxDatagram); ; {
			d, err := conn.Read(buf)
			if err != nil {
				return
			}
			_, _ = h.sent.Write(d.Data)
		}
	}()
}

// startSnapcast plays the same sound over paths of the same kind. With no D-Bus, its server cannot announce itself.
func (h *house) startSnapcast() *clickWatch {
	port, sent := ports(), &clickWatch{order: binary.LittleEndian}
	h.write("snapserver.conf", fmt.Sprintf("[server]\ndatadir = %s\n[http]\nenabled = false\n[tcp]\nenabled = false\n[stream]\nbind_to_address = 127.0.0.1\nport = %d\n"+
		"source = file://%[1]s/clicks.raw?name=clicks\nsampleformat = 48000:16:1\ncodec = pcm\nbuffer = %[3]d\n", h.dir, port, snapcastBuffer))
	h.start(h.private() + "snapserver -c snapserver.conf --logging.sink stderr").await("Creating stream acceptor")
	for i, path := range housePaths {
		front, watch := ports(), io.Discard
		if i == 0 {
			watch = sent
		}
		h.layTCP(path, front, port, uint64(i), watch)
		h.start(fmt.Sprintf("%sPULSE_SINK=room%d snapclient -h 127.0.0.1 -p %d --hostID room%[2]d --player pulse:buffer_time=40 --logsink stderr", h.private(), houseRooms+i, front))
	}
	return sent
}

// clickWatch notes when the clicks leave a sender, in uncompressed sound.
type clickWatch struct {
	order binary.AppendByteOrder
	mu    sync.Mutex
	begun bool
	times []time.Time
}

func (w *clickWatch) Write(data []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.begun = true; bytes.Contains(data, bytes.Repeat(w.order.AppendUint16(nil, clickLevel), 4)) {
		w.times = append(w.times, time.Now())
	}
	return len(data), nil
}

func (w *clickWatch) heardAny() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.begun
}

// before returns the last click that left before a time.
func (w *clickWatch) before(t time.Time) (time.Time, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if i, _ := slices.BinarySearchFunc(w.times, t, time.Time.Compare); i > 0 {
		return w.times[i-1], true
	}
	return time.Time{}, false
}

// tape records the sink.
type tape struct {
	mu sync.Mutex
	recording
}

// recording is what the sink played from some time on. That time is good to about 10 ms.
type recording struct {
	start time.Time
	data  []byte
}

const houseFrame = 2 * houseChannels

func (t *tape) Write(data []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.data = append(t.data, data...)
	if start := time.Now().Add(-time.Duration(len(t.data)/houseFrame) * time.Second / houseRate); t.start.IsZero() || start.Before(t.start) {
		t.start = start
	}
	return len(data), nil
}

func (t *tape) between(from, to time.Time) recording {
	t.mu.Lock()
	defer t.mu.Unlock()
	index := func(at time.Time) int {
		return houseFrame * int(min(max(at.Sub(t.start).Seconds()*houseRate, 0), float64(len(t.data)/houseFrame)))
	}
	return recording{from, t.data[index(from):index(to)]}
}

func (r recording) level(channel, i int) float64 {
	return math.Abs(float64(int16(binary.LittleEndian.Uint16(r.data[i*houseFrame+2*channel:]))))
}

// clicks returns when each click starts, in milliseconds.
func (r recording) clicks(channel int) (times []float64) {
	for i := 0; i < len(r.data)/houseFrame; i++ {
		if r.level(channel, i) > clickLevel/2 {
			times, i = append(times, 1000*float64(i)/houseRate), i+houseRate/2
		}
	}
	return times
}

// offsets returns how far apart two channels have each click that both have, in milliseconds.
func (r recording) offsets(b *testing.B, one, other int) (offsets []float64) {
	b.Helper()
	others := r.clicks(other)
	for _, at := range r.clicks(one) {
		if i := slices.IndexFunc(others, func(o float64) bool { return math.Abs(o-at) < 500 }); i >= 0 {
			offsets = append(offsets, math.Abs(others[i]-at))
		}
	}
	if seconds := len(r.data) / houseFrame / houseRate; len(offsets) <= seconds/2 {
		b.Fatalf("channels %d and %d share %d clicks in %d s", one, other, len(offsets), seconds)
	}
	return offsets
}

// gaps counts a channel's silences, but for those that the control had too.
func (r recording) gaps(channel int) int {
	stalls := r.silences(houseControl)
	return len(slices.DeleteFunc(r.silences(channel), func(at int) bool {
		return slices.ContainsFunc(stalls, func(stall int) bool { return max(at-stall, stall-at) < houseRate/20 })
	}))
}

// silences returns the samples at which a channel has been silent for 5 ms.
func (r recording) silences(channel int) (samples []int) {
	quiet := 0
	for i := range len(r.data) / houseFrame {
		if quiet++; r.level(channel, i) > 300 {
			quiet = 0
		} else if quiet == houseRate/200 {
			samples = append(samples, i)
		}
	}
	return samples
}

// report gives the figures of the three rooms from a channel on.
func (r recording) report(b *testing.B, prefix string, first int, sent *clickWatch) {
	b.Helper()
	middle := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(middle(r.offsets(b, first, first+1)), prefix+"near-ms")
	b.ReportMetric(middle(r.offsets(b, first, first+2)), prefix+"far-ms")
	b.ReportMetric(float64(r.gaps(first)+r.gaps(first+1)+r.gaps(first+2)), prefix+"gaps")
	var latencies []float64
	for _, at := range r.clicks(first) {
		heard := r.start.Add(time.Duration(at * float64(time.Millisecond)))
		if left, ok := sent.before(heard); ok {
			latencies = append(latencies, 1000*heard.Sub(left).Seconds())
		}
	}
	if len(latencies) > 0 {
		b.ReportMetric(middle(latencies), prefix+"latency-ms")
	}
}
