package interop

import (
	_ "embed"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

//go:embed testdata/call.js
var callScript string

var (
	candidates        = regexp.MustCompile(`a=(candidate|end-of-candidates).*\n`)
	loopbackCandidate = regexp.MustCompile(`(a=candidate:\S+ 1 udp \d+ 127\.0\.0\.1 )(\d+) typ host`)
)

// recordedCall is what the browser says that it sent, and how many pictures ffmpeg finds in the recording.
type recordedCall struct{ sent, nacks, keyRequests, decoded float64 }

// recordCall has Chromium send some pictures to the example that records, over a path that loses 2% each way, and
// checks that ffmpeg decodes call.mkv with no error. The offer goes without the lines that omit matches.
func (r rig) recordCall(codec string, pictures float64, omit *regexp.Regexp) (c recordedCall) {
	r.Helper()
	page := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, "<!doctype html><body><script>%s</script>", callScript)
	}))
	defer page.Close()
	b, recorder := r.browser(), r.start("record 127.0.0.1:0 call.mkv")
	b.do(chromedp.Navigate(page.URL))

	// Neither end learns the other's address, so all goes by the path.
	answer := r.post(recorder, omit.ReplaceAllString(evaluate[string](b, fmt.Sprintf("offer(%q)", codec)), ""))
	m := loopbackCandidate.FindStringSubmatch(answer)
	if m == nil {
		r.Fatalf("the answer has no candidate on the loopback:\n%s", answer)
	}
	target, _ := strconv.Atoi(m[2])
	front := ports()
	r.lay(wanPath{delay: 20 * time.Millisecond, loss: 0.02}, front, front+1, target, 1)
	answer = strings.Replace(candidates.ReplaceAllString(answer, ""), "a=mid:", fmt.Sprintf("%s%d typ host\r\na=mid:", m[1], front), 1)
	evaluate[bool](b, fmt.Sprintf(`connection.setRemoteDescription({type: "answer", sdp: %q}).then(() => true)`, answer))

	r.until("the pictures have been sent", func() bool {
		time.Sleep(time.Second) // asking takes the thread that is the camera
		c.sent = evaluate[float64](b, `sent("framesSent")`)
		return c.sent >= pictures
	})
	c.nacks, c.keyRequests = evaluate[float64](b, `sent("nackCount")`), evaluate[float64](b, `sent("pliCount")`)
	recorder.interrupt()
	evaluate[bool](b, "connection.close(), true")

	const decode = " -i call.mkv -fps_mode passthrough -enc_time_base:v 1/10000 -vf showinfo -f null -"
	if out := r.run(ffmpeg + "-v error -xerror" + decode); out != "" {
		r.Errorf("ffmpeg says:\n%s", out)
	}
	out := r.run(ffmpeg + decode)
	if !strings.Contains(out, "Video: "+strings.ToLower(codec)) {
		r.Errorf("the recording is not %s:\n%.2000s", codec, out)
	}
	c.decoded = float64(strings.Count(out, "pts_time"))
	r.Logf("%+v", c)
	return c
}

func TestBrowserCallsTheRecorder(t *testing.T) {
	for _, codec := range []string{"VP8", "VP9", "AV1"} {
		t.Run(codec, func(t *testing.T) {
			r := browserRig(t)
			if c := r.recordCall(codec, 300, candidates); c.decoded < 0.75*c.sent || c.nacks == 0 {
				t.Error("the recording is not most of a call that lost packets")
			}
			if offset := r.lipSync("call.mkv"); math.Abs(offset) > 20 {
				t.Errorf("the picture is %.1f ms late", offset)
			}
		})
	}
}

// With no NACK, every loss breaks the chain, and only a key frame mends it.
func TestBrowserIsAskedForKeyFrames(t *testing.T) {
	c := browserRig(t).recordCall("AV1", 150, regexp.MustCompile(candidates.String()+`|a=rtcp-fb:\d+ nack\r\n`))
	if c.keyRequests == 0 || c.decoded == 0 {
		t.Error("no key frame was asked for, or none came")
	}
}
