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

// callThrough connects the page to an example. Neither learns the other's address, so all goes by the path.
func (b browser) callThrough(path wanPath, example *process, codec string) {
	b.Helper()
	answer := b.post(example, candidates.ReplaceAllString(evaluate[string](b, fmt.Sprintf("offer(%q)", codec)), ""))
	m := loopbackCandidate.FindStringSubmatch(answer)
	if m == nil {
		b.Fatalf("the answer has no candidate on the loopback:\n%s", answer)
	}
	target, _ := strconv.Atoi(m[2])
	front := ports()
	b.lay(path, front, front+1, target, 1)
	answer = strings.Replace(candidates.ReplaceAllString(answer, ""), "a=mid:", fmt.Sprintf("%s%d typ host\r\na=mid:", m[1], front), 1)
	evaluate[bool](b, fmt.Sprintf(`connection.setRemoteDescription({type: "answer", sdp: %q}).then(() => true)`, answer))
}

func TestBrowserCallsTheRecorder(t *testing.T) {
	const pictures = 300
	for _, codec := range []string{"VP8", "VP9", "AV1"} {
		t.Run(codec, func(t *testing.T) {
			r := browserRig(t)
			page := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				fmt.Fprintf(w, "<!doctype html><body><script>%s</script>", callScript)
			}))
			defer page.Close()
			b, recorder := r.browser(), r.start("record 127.0.0.1:0 call.mkv")
			b.do(chromedp.Navigate(page.URL))
			b.callThrough(wanPath{delay: 20 * time.Millisecond, loss: 0.02}, recorder, codec)
			r.until("the pictures have been sent", func() bool {
				time.Sleep(time.Second) // asking takes the thread that is the camera
				return evaluate[float64](b, `sent("framesSent")`) >= pictures
			})
			sent, nacks, plis := evaluate[float64](b, `sent("framesSent")`), evaluate[float64](b, `sent("nackCount")`), evaluate[float64](b, `sent("pliCount")`)
			recorder.interrupt()
			evaluate[bool](b, "connection.close(), true")

			if out := r.run(ffmpeg + "-v error -xerror -i call.mkv -fps_mode passthrough -enc_time_base:v 1/10000 -f null -"); out != "" {
				t.Errorf("ffmpeg says:\n%s", out)
			}
			out := r.run(ffmpeg + "-i call.mkv -an -vf showinfo -fps_mode passthrough -f null -")
			decoded, offset := float64(strings.Count(out, "pts_time")), r.lipSync("call.mkv")
			t.Logf("%v of %v pictures decoded, after %v NACKs and %v requests for a key frame; median offset %.1f ms", decoded, sent, nacks, plis, offset)
			if !strings.Contains(out, "Video: "+strings.ToLower(codec)) || decoded < 0.75*sent || nacks == 0 {
				t.Errorf("the recording is not most of a lossy call in %s:\n%.2000s", codec, out)
			}
			if math.Abs(offset) > 20 {
				t.Errorf("the picture is %.1f ms late", offset)
			}
		})
	}
}
