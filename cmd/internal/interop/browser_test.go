package interop

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/sim/netsim"
)

const web = " --mute --web 127.0.0.1:0 "

// inR37 reports whether sound is at most 40 ms early or 60 ms late (EBU R37).
func inR37(pictureAfterSound float64) bool {
	return pictureAfterSound <= 40 && pictureAfterSound >= -60
}

func TestBrowserShowsTheDemo(t *testing.T) {
	r := browserRig(t)
	b := r.browser()
	// With nothing on its PATH, it has no ffmpeg.
	recv := r.start("env PATH=" + r.dir + " " + filepath.Join(os.Getenv(binVariable), "avsync-recv") + " --demo --token secret-word" + web)
	b.open(recv)
	b.do(chromedp.Click(`#unmute`))
	b.wantOffset("with JPEG and L16", inR37)
	b.until(`document.querySelectorAll("canvas").length === 5 && [...document.querySelectorAll("canvas")].every((c) => c.dataset.points > 20)`)
	b.until(`notes.innerText.includes("ffmpeg is not installed") && notes.innerText.includes("from L16 to Opus") && !video.muted`)

	b.do(chromedp.SendKeys(`[name=max_delay_ms]`, "00000000\t"))
	b.until(`document.querySelector("#settings .error").innerText.includes("Not changed")`)
	b.do(chromedp.Reload())
	if os.Getenv("AVSYNC_SCREENSHOTS") != "" {
		time.Sleep(20 * time.Second) // the plots fill
	}
	b.screenshot("light")
	b.do(chromedp.Click(`#theme`))
	b.screenshot("dark")
	b.do(chromedp.EmulateViewport(390, 800))
	b.until("document.documentElement.scrollWidth <= 390")
	b.screenshot("phone")

	recv.interrupt()
	b.until(`curtain.innerText.includes("has stopped")`)
}

func TestBrowserKeepsLipSync(t *testing.T) {
	r := browserRig(t)
	r.makeClip(h264 + "-c:a libopus clip.mkv")
	b := r.browser()
	const ms = time.Millisecond
	from, to := ports(), ports()
	r.impair(from, to, netsim.Delay{Mean: 10 * ms, Deviation: 3 * ms}, netsim.Delay{Mean: 210 * ms, Deviation: 3 * ms})
	r.start(fmt.Sprintf("avsync-send clip.mkv --loop --to 127.0.0.1:%d", from))
	b.open(r.start(fmt.Sprintf("avsync-recv %s:%d", group, to) + local + web))
	b.until(`parseInt(document.getElementById("skew-in").innerText) > 150`) // sender reports have come
	b.wantOffset("with sync", inR37)

	b.do(chromedp.SendKeys(`[name=sync]`, " "))
	b.until(`parseInt(document.getElementById("skew-out").innerText) > 150`)
	b.wantOffset("without sync", func(offset float64) bool { return offset >= 120 })
}

func TestBrowserPlaysAAC(t *testing.T) {
	r := browserRig(t)
	r.run(ffmpeg + clipInputs + "-t 60" + h264 + "-c:a aac clip.mkv")
	b := r.browser()
	port := ports()
	r.write("in.sdp", fmt.Sprintf("c=IN IP4 %s\nm=audio %d RTP/AVP 97\na=rtpmap:97 MPEG4-GENERIC/48000/1\n"+
		"a=fmtp:97 sizelength=13;indexlength=3;config=1188\nm=video %d RTP/AVP 96\n", group, port, port+2))
	b.open(r.start("avsync-recv in.sdp" + local + web))
	// ffmpeg would move each output's first decoding time to 0, and so put them out of step.
	const output = " -avoid_negative_ts disabled -f rtp rtp://" + group + ":%d?ttl=0"
	r.start(fmt.Sprintf(ffmpeg+"-re -i clip.mkv -map 0:a -c copy -max_delay 50000"+output+" -map 0:v -c copy -bsf:v h264_mp4toannexb"+output, port, port+2))
	b.wantOffset("converted from AAC", inR37)
	b.until(`notes.innerText.includes("converted from AAC to Opus")`)
}

func TestBrowserShowsJPEGWithNoSound(t *testing.T) {
	r := browserRig(t)
	r.makeClip(mjpeg + "-an clip.mkv")
	b := r.browser()
	to := fmt.Sprintf("%s:%d", group, ports())
	r.start("avsync-send clip.mkv --loop --to " + to + local)
	b.open(r.start("avsync-recv " + to + local + web))
	b.playing(25)
	b.until(`curtain.hidden && unmute.hidden && viewers.innerText === "1 watching"`)
}

// hideTab makes a page believe that it is hidden, until showTab.
const (
	hideTab = `Object.defineProperty(document, "hidden", { value: true, writable: true })`
	showTab = `document.hidden = false; document.dispatchEvent(new Event("visibilitychange"))`
)

// G.711 reaches the browser as it came, so its clock is not that of Opus.
func TestBrowserPlaysG711BeforeItsJPEG(t *testing.T) {
	r := browserRig(t)
	r.makeClip(mjpeg + "-c:a pcm_mulaw -ar 8000 clip.mkv")
	b := r.browser()
	b.preload(hideTab)
	to := fmt.Sprintf("%s:%d", group, ports())
	r.start("avsync-send clip.mkv --loop --to " + to + local)
	b.open(r.start("avsync-recv " + to + local + web))
	b.do(chromedp.Click(`#unmute`))
	b.until(`notes.innerText.includes("JPEG") && video.currentTime > 2 && !video.paused && video.videoWidth === 0`)
	evaluate[bool](b, showTab)
	b.wantOffset("with JPEG and G.711", inR37)
}

// slowDecoder decodes one picture at a time, and five in a second.
const slowDecoder = `{
	const decode = createImageBitmap;
	let free = Promise.resolve();
	createImageBitmap = (blob) => (free = free.then(() => new Promise((done) => setTimeout(done, 200)))).then(() => decode(blob));
}`

func TestBrowserSkipsWhatItCannotDecodeInTime(t *testing.T) {
	r := browserRig(t)
	b := r.browser()
	b.preload(slowDecoder)
	b.open(r.start("avsync-recv --demo" + web))
	b.playing(50) // by when more pictures have come than a page keeps
	b.until(`parseInt(skipped.innerText) > 200`)
}

func TestBrowserOutlivesTheSender(t *testing.T) {
	r := browserRig(t)
	r.makeClip("-c:v libvpx -g 25 -c:a pcm_mulaw -ar 8000 vp8.mkv")
	r.makeClip("-c:v libx264 -g 25 -c:a pcm_mulaw -ar 8000 reordered.mkv")
	port := ports()
	const title = `<img src=x onerror="document.title='run'">`
	r.write("in.sdp", fmt.Sprintf("s=%s\nc=IN IP4 %s\nm=audio %d RTP/AVP 0\nm=video %d RTP/AVP 96\n", title, group, port, port+2))
	b := r.browser()
	b.open(r.start("avsync-recv in.sdp" + local + web))
	b.until(`curtain.innerText.includes("Nothing is arriving")`)
	if got := evaluate[string](b, `document.querySelector("h1").innerText + document.title`); got != title+"avsync" {
		t.Errorf("the title shows as %q", got)
	}
	b.screenshot("idle")
	for _, clip := range []string{"vp8.mkv", "vp8.mkv", "reordered.mkv"} {
		send := r.start(fmt.Sprintf("avsync-send %s --loop --to %s:%d"+local, clip, group, port))
		if clip == "reordered.mkv" {
			// The tracks of the connection before have ended.
			b.until(`notes.innerText.includes("converted from H.264 with B-frames") && video.srcObject.active && video.videoWidth > 0`)
		}
		b.playing(40)
		b.offset() // there are flashes and beeps
		send.interrupt()
	}
}

func TestBrowserPublishesItsCamera(t *testing.T) {
	r := browserRig(t)
	b := r.browser()
	to := fmt.Sprintf("%s:%d", group, ports())
	send := r.start("avsync-send --whip 127.0.0.1:0 --sdp camera.sdp --to " + to + local)
	b.open(send)
	b.do(chromedp.Click(`#publish`))
	send.await("a publisher has connected")
	recv := r.start("avsync-recv camera.sdp --record out.mkv --report out.json" + local + web)
	// How soon the camera's reports and pictures come is up to Chromium.
	address := pageURL.FindString(recv.await("http://").printed()) + "report.json"
	r.until("7 s of sound and some pictures have come, with reports", func() bool {
		var sofar receiver.Report
		if resp, err := http.Get(address); err == nil { //nolint:noctx // the server has timeouts
			_ = json.NewDecoder(resp.Body).Decode(&sofar)
			_ = resp.Body.Close()
		}
		return len(sofar.Streams) == 2 && !slices.ContainsFunc(sofar.Streams, func(s receiver.StreamReport) bool {
			return s.Alignment != "sender reports" || s.Packets < 150 || s.Kind == "audio" && s.Packets < 350
		})
	})
	recv.interrupt()

	report := r.report("out")
	if len(report.Streams) != 2 {
		t.Fatalf("%+v", report)
	}
	for _, s := range report.Streams {
		if s.Lost > 0 || s.Alignment != "sender reports" {
			t.Errorf("stream %+v", s)
		}
	}
	// The fake camera draws a moving figure, and its microphone beeps.
	decoded := r.run(ffmpeg + "-i out.mkv -vf showinfo -af silencedetect=n=-40dB:d=0.1 -fps_mode passthrough -f null -")
	if pictures, beeps := strings.Count(decoded, "pts_time"), strings.Count(decoded, "silence_end"); pictures < 30 || beeps < 3 {
		t.Errorf("the recording has %d pictures and %d beeps", pictures, beeps)
	}
}

// The sender's own WHIP endpoint stands in for a server, so what is published can be received again and measured.
func TestPublishingKeepsLipSync(t *testing.T) {
	r := newRig(t)
	r.makeClip(h264 + "-c:a pcm_alaw -ar 8000 clip.mkv")
	from, to := ports(), ports()
	r.impair(from, to, netsim.TestbedAudio, netsim.TestbedVideo)
	far := fmt.Sprintf("%s:%d", group, ports())
	server := r.start("avsync-send --whip 127.0.0.1:0 --token secret-word --to " + far + local)
	endpoint, _, _ := strings.Cut(pageURL.FindString(server.await("http://").printed()), "?")
	publish := fmt.Sprintf("avsync-recv %s:%d --mute --whip %swhip"+local, group, to, endpoint)
	r.start(fmt.Sprintf("avsync-send clip.mkv --loop --to 127.0.0.1:%d", from))
	r.start(publish).await("401 Unauthorized").interrupt()

	near := r.start(publish + "--whip-token secret-word").await("publishing to")
	r.start("avsync-recv --mute --duration 8s --record out.mkv " + far + local).wait()
	if offset := r.lipSync("out.mkv"); offset < -inSync || offset > inSync {
		t.Errorf("the picture is %.1f ms late", offset)
	}
	near.interrupt()
	server.await("the publisher has left")
}
