package interop

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/avsync/avsync/internal/netsim"
)

const web = " --mute --web 127.0.0.1:0 "

// inR37 reports whether sound is at most 40 ms early or 60 ms late (EBU R37).
func inR37(pictureAfterSound float64) bool {
	return pictureAfterSound <= 40 && pictureAfterSound >= -60
}

func TestBrowserShowsTheDemo(t *testing.T) {
	r := browserRig(t)
	b := r.browser()
	recv := r.start("avsync-recv --demo --token secret-word" + web)
	b.open(recv)
	b.playing(25)
	if offset := b.lipSync(); !inR37(offset) {
		t.Errorf("converted from JPEG and L16, the picture is %.0f ms after the sound", offset)
	}
	b.until(`document.querySelectorAll("canvas").length === 5 && [...document.querySelectorAll("canvas")].every((c) => c.dataset.points > 20)`)
	b.until(`notes.innerText.includes("converted from JPEG")`)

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
	from, to := ports(), ports()
	const ms = time.Millisecond
	r.impair(from, to, netsim.Delay{Mean: 10 * ms, Deviation: 3 * ms}, netsim.Delay{Mean: 210 * ms, Deviation: 3 * ms})
	b := r.browser()
	r.start(fmt.Sprintf("avsync-send clip.mkv --loop --to 127.0.0.1:%d", from))
	b.open(r.start(fmt.Sprintf("avsync-recv %s:%d", group, to) + local + web))
	b.playing(25)
	with := b.lipSync()

	b.do(chromedp.SendKeys(`[name=sync]`, " "))
	b.until(`parseInt(document.getElementById("skew-out").innerText) > 150`)
	b.playing(50)
	if without := b.offset(); !inR37(with) || without < 120 {
		t.Errorf("the picture is %.0f ms after the sound, and %.0f ms without sync", with, without)
	}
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
			b.until(`notes.innerText.includes("converted from H.264 with B-frames") && ` + framesShown + " < 25")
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
	r.start("avsync-recv camera.sdp --mute --duration 7s --record out.mkv --report out.json" + local).wait()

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
