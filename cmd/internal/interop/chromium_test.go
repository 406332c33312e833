package interop

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
)

//go:embed testdata/watch.js
var watchScript string

// keepConnection lets watchScript read the statistics of a page's latest connection.
const keepConnection = `RTCPeerConnection = class extends RTCPeerConnection { constructor(c) { super(c); window.watched = this; } }`

// browserRig is for tests with Chromium, which keeps time only on a machine that it has to itself.
func browserRig(t *testing.T) rig {
	t.Helper()
	if os.Getenv("AVSYNC_BROWSER") == "" {
		t.Skip("set AVSYNC_BROWSER=1, and run no other package's tests beside these")
	}
	r := soleRig(t, "chromium", "ffmpeg")
	r.limit = 3 * time.Minute // a command lasts through several steps, each of which may use up its patience
	return r
}

// browser is a tab of headless Chromium, with a fake camera.
type browser struct {
	rig
	ctx context.Context
}

func (r rig) browser(more ...chromedp.ExecAllocatorOption) browser {
	r.Helper()
	// The test is root in its namespace, where Chromium starts only without its sandbox.
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]), chromedp.ExecPath("chromium"), chromedp.NoSandbox,
		chromedp.UserDataDir(filepath.Join(r.dir, "chromium")), chromedp.WindowSize(1280, 1000), chromedp.WSURLReadTimeout(time.Minute))
	for _, flag := range []string{
		"disable-gpu", "disable-component-update", "disable-quic",
		"allow-loopback-in-peer-connection", "use-fake-device-for-media-stream", "use-fake-ui-for-media-stream",
	} {
		options = append(options, chromedp.Flag(flag, true))
	}
	limited, stop := context.WithTimeout(context.Background(), r.limit+4*time.Minute)
	allocator, kill := chromedp.NewExecAllocator(limited, append(options, more...)...)
	ctx, _ := chromedp.NewContext(allocator)
	r.Cleanup(func() {
		_ = chromedp.Cancel(ctx) // closed gently, it stops writing to its folder
		kill()
		stop()
	})
	// The browser lives as long as the context of the first step.
	if err := chromedp.Do(ctx, chromedp.Navigate("about:blank")); err != nil {
		r.Fatal(err)
	}
	b := browser{r, ctx}
	b.preload(keepConnection)
	return b
}

// preload runs a script before those of each page that is opened later.
func (b browser) preload(script string) {
	b.Helper()
	_, err := chromedp.Call(b.ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: script})
	b.check(err)
}

// patience is how long anything on a page may take.
const patience = 30 * time.Second

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.Fatal(err)
	}
}

var pageURL = regexp.MustCompile(`http://\S+`)

// open shows the page that a command serves.
func (b browser) open(p *process) {
	b.Helper()
	b.do(chromedp.Navigate(pageURL.FindString(p.await("http://").printed())))
}

func evaluate[T string | bool | float64 | onsets](b browser, script string) T {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	v, err := chromedp.Run(ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	if err != nil {
		b.Fatalf("%.100s: %v", script, err)
	}
	return v
}

// until waits for an expression to be true.
func (b browser) until(condition string) {
	b.Helper()
	for deadline := time.Now().Add(patience); !evaluate[bool](b, "!!("+condition+")"); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("never %s, on a page that says:\n%s", condition, evaluate[string](b, "document.body.innerText"))
		}
	}
}

const framesShown = "document.querySelector('video').getVideoPlaybackQuality().totalVideoFrames"

// playing waits for n more pictures to be decoded.
func (b browser) playing(n int) {
	b.Helper()
	b.until(fmt.Sprint(framesShown, ">=", evaluate[float64](b, framesShown)+float64(n)))
}

type onsets struct{ Flashes, Beeps []float64 }

// offset returns the median time by which the next nine flashes follow their beeps, in milliseconds.
// Of fewer, one hiccup of the machine can move half.
func (b browser) offset() float64 {
	b.Helper()
	seen := evaluate[onsets](b, watchScript+"watch(9)")
	return b.medianOffset("the browser", seen.Flashes, seen.Beeps, 1)
}

// wantOffset measures once, after five seconds of pictures, and fails the test unless the offset is as wanted.
func (b browser) wantOffset(what string, wanted func(float64) bool) {
	b.Helper()
	b.playing(125)
	if offset := b.offset(); !wanted(offset) {
		b.Errorf("%s, the picture is after the sound by %.0f ms", what, offset)
	}
}

// screenshot saves the page in the folder that AVSYNC_SCREENSHOTS names, if any.
func (b browser) screenshot(name string) {
	b.Helper()
	dir := os.Getenv("AVSYNC_SCREENSHOTS")
	if dir == "" {
		return
	}
	time.Sleep(time.Second) // the plots are drawn again
	image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, name+".png"), image, 0o600)
	}
	if err != nil {
		b.Fatal(err)
	}
}
