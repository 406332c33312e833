package sender

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

var epoch = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

// wire is a datagram and when it was sent.
type wire struct {
	datagram
	at time.Duration
}

func testPacer(t *testing.T, live bool, duration time.Duration) *pacer {
	t.Helper()
	p, err := newPacer([]media.Format{pcmu, vp8}, live, duration, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// simulate runs p on an endless source whose times start at an hour, and which
// has 100 ms of sound and then a picture. oversleep may delay any wake-up.
func simulate(t *testing.T, p *pacer, oversleep func(time.Duration) time.Duration) (sent []wire) {
	t.Helper()
	for now, n := epoch, 0; ; {
		for ; p.hungry(now); n++ {
			if err := p.push(now, n%2, frame(time.Hour+time.Duration(n/2)*100*ms, make([]byte, 800))); err != nil {
				t.Fatal(err)
			}
		}
		due, next, done := p.poll(now)
		if done {
			due = append(due, p.bye(now)...)
		}
		for _, d := range due {
			sent = append(sent, wire{d, now.Sub(epoch)})
		}
		if done {
			return sent
		}
		now = epoch.Add(oversleep(next.Sub(epoch)))
	}
}

func punctual(at time.Duration) time.Duration { return at }

// lateness returns how long after its capture each RTP packet was sent, as a
// receiver would work it out from the latest sender report.
func lateness(t *testing.T, sent []wire) (late [2][]time.Duration) {
	t.Helper()
	var reports [2]rtcp.SenderReport
	var reportedAt [2]time.Duration
	for _, w := range sent {
		sr := &reports[w.track]
		if w.control {
			if err := sr.Unmarshal(w.data[:28]); err != nil {
				t.Fatal(err)
			}
			reportedAt[w.track] = w.at
			continue
		}
		var p rtp.Packet
		if err := p.Unmarshal(w.data); err != nil || p.SSRC != sr.SSRC {
			t.Fatalf("%v has no report before it, or is malformed: %v", p, err)
		}
		rate := time.Duration([]int{pcmu.ClockRate, vp8.ClockRate}[w.track])
		captured := reportedAt[w.track] + time.Duration(int32(p.Timestamp-sr.RTPTime))*time.Second/rate
		late[w.track] = append(late[w.track], (w.at - captured).Round(ms/4))
	}
	return late
}

func TestPacketsLeaveWhenTheReportsSayTheyWereCaptured(t *testing.T) {
	sent := simulate(t, testPacer(t, false, time.Minute), punctual)
	for track, late := range lateness(t, sent) {
		if want := []int{3000, 600}[track]; len(late) != want {
			t.Errorf("track %d has %d packets, want %d", track, len(late), want)
		}
		for i, d := range late {
			if d != 0 {
				t.Fatalf("packet %d of track %d is %v late", i, track, d)
			}
		}
	}

	names, reports, byes := map[string]bool{}, 0, 0
	for _, w := range sent {
		if !w.control {
			continue
		}
		var c rtcp.CompoundPacket
		if err := c.Unmarshal(w.data); err != nil {
			t.Fatal(err)
		}
		name, _ := c.CNAME()
		names[name] = true
		reports++
		if _, ok := c[len(c)-1].(*rtcp.Goodbye); ok && w.at > time.Minute {
			byes++
		}
	}
	if len(names) != 1 || reports < 110 || reports > 135 || byes != 2 {
		t.Errorf("%d names, %d reports and %d goodbyes", len(names), reports, byes)
	}
}

func TestAStallIsNotMadeUpInABurst(t *testing.T) {
	sent := simulate(t, testPacer(t, false, 5*time.Second), func(at time.Duration) time.Duration {
		if at == time.Second {
			return at + time.Minute + 100*ms
		}
		return at
	})
	for track, late := range lateness(t, sent) {
		for i, d := range late {
			if d < 0 || d > 100*ms || i == len(late)-1 && d != 0 {
				t.Fatalf("packet %d of track %d is %v late", i, track, d)
			}
		}
	}
}

func TestALiveSourceIsHeldOnlyIfItRunsAway(t *testing.T) {
	late := lateness(t, simulate(t, testPacer(t, true, 10*time.Second), punctual))[1]
	if late[5] != -500*ms || late[len(late)-1] != -liveLead {
		t.Errorf("pictures left %v and %v late", late[5], late[len(late)-1])
	}
}

func TestDurationEndsASilentDevice(t *testing.T) {
	p := testPacer(t, true, time.Second)
	if err := p.push(epoch, 0, frame(0, make([]byte, 160))); err != nil {
		t.Fatal(err)
	}
	p.poll(epoch)
	if _, _, done := p.poll(epoch.Add(3 * time.Second)); !done {
		t.Error("still waiting")
	}
}

func TestReadAheadIsBounded(t *testing.T) {
	p := testPacer(t, false, 0)
	for n := 0; p.hungry(epoch); n++ {
		if err := p.push(epoch, 1, frame(0, []byte{1})); err != nil || n > maxQueued {
			t.Fatalf("frame %d: %v", n, err)
		}
	}
}

func TestDamageIsSkippedButABadTrackFails(t *testing.T) {
	p, err := newPacer([]media.Format{opusFormat}, false, 0, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		t.Fatal(err)
	}
	for data := []byte{0xf8}; err == nil; data = nil {
		err = p.push(epoch, 0, frame(0, data))
	}
	if got := p.tracks[0].Skipped; got != 50 || err.Error() != "cannot send the audio: not an Opus packet" {
		t.Errorf("after %d frames: %v", got, err)
	}
}
