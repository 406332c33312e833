package receiver

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

// moody is a sender whose faults come and go.
type moody struct {
	mic, cam *feed
	// marks says which of a picture's three packets have the marker, and padding how many empty ones follow.
	marks, padding int
	part           int // of the picture, that is sent next
	// wrongReports is how many more of the microphone's reports are nonsense, and strays how many of its packets.
	wrongReports, strays int
	lostUntil            time.Duration
}

func newMoody(rng *rand.Rand) *moody {
	m := &moody{mic: microphone(), cam: camera(), marks: 0b100}
	m.mic.reportEvery, m.cam.reportEvery = sec/2, sec/2
	m.cam.payloads = func(int) [][]byte {
		m.part = 0
		return append(keyFrame(3, 40), make([][]byte, m.padding)...)
	}
	m.cam.send = func(_ time.Duration, p *rtp.Packet) bool {
		if p.Marker, m.part = m.marks>>m.part&1 == 1, m.part+1; len(p.Payload) == 0 {
			p.Padding, p.Header.PaddingSize = true, 200
		}
		return true
	}
	m.mic.send = func(_ time.Duration, p *rtp.Packet) bool {
		if m.strays > 0 {
			m.strays, p.Timestamp = m.strays-1, rng.Uint32()
		}
		return true
	}
	m.mic.report = func(_ time.Duration, sr *rtcp.SenderReport) bool {
		if m.wrongReports > 0 {
			m.wrongReports, sr.RTPTime = m.wrongReports-1, sr.RTPTime-uint32(3000*m.wrongReports+rng.IntN(2000))
		}
		return true
	}
	m.mic.path = func(at time.Duration) time.Duration {
		if at < m.lostUntil {
			return lost
		}
		return 0
	}
	return m
}

// changeCodec makes a microphone go on in the other kind of G.711.
func (f *feed) changeCodec() {
	codes := [2]byte{0xeb, 0x6b}
	if f.format.PayloadType ^= 8; f.format.PayloadType == 0 {
		codes = [2]byte{0xbf, 0x3f}
	}
	tone := slices.Repeat(append(slices.Repeat(codes[:1], 10), slices.Repeat(codes[1:], 10)...), 8)
	f.payloads = func(int) [][]byte { return [][]byte{tone} }
}

// strike starts a fault, and returns its name.
func (m *moody) strike(rng *rand.Rand, now time.Duration) string {
	step := (300*ms + time.Duration(rng.IntN(600))*ms) * time.Duration(1-2*rng.IntN(2))
	move := func(s *feed) { s.origin += uint32(int64(step) * int64(s.format.ClockRate) / int64(sec)) }
	either := []*feed{m.mic, m.cam}[rng.IntN(2)]
	switch rng.IntN(10) {
	case 0:
		m.marks = []int{0b000, 0b111, 0b101, 0b010, 0b100}[rng.IntN(5)]
		return fmt.Sprintf("markers %03b", m.marks)
	case 1:
		m.padding = rng.IntN(6)
		return "padding"
	case 2:
		move(either)
		return fmt.Sprint("a step of ", step, " in session ", either.session)
	case 3:
		move(m.mic)
		move(m.cam)
		return fmt.Sprint("a step of ", step)
	case 4:
		m.wrongReports = 1 + rng.IntN(4)
		return "wrong reports"
	case 5:
		either.ssrc, either.seq, either.origin = either.ssrc+2, uint16(rng.Uint32()), rng.Uint32()
		return fmt.Sprint("a new SSRC in session ", either.session)
	case 6:
		m.strays = 1
		return "a stray"
	case 7:
		m.lostUntil = now + time.Duration(rng.IntN(300))*ms
		return "loss"
	case 8:
		either.echo = time.Duration(rng.IntN(2)) * 7 * ms
		return "duplicates"
	}
	m.mic.changeCodec()
	return "another codec"
}

func TestFaultsMixedAtRandom(t *testing.T) {
	const faults, apart, longest = 12, 3 * sec, 350 * ms
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 17))
			m := newMoody(rng)
			f := newField(t, m.mic, m.cam).run(apart)
			for at := apart; at <= faults*apart && !t.Failed(); at += apart {
				t.Logf("%v: %s", at, m.strike(rng, at))
				f.run(at + apart)
				f.wantFlow("sound", f.sounds, at+sec, at+apart, longest)
				f.wantFlow("picture", f.pictures, at+sec, at+apart, longest)
				f.wantLevel(at+sec, at+apart, toneLevel/2, 1.2*toneLevel)
				// The sound takes a moment to follow each move of the picture's clock, so a few pictures need only be within EBU R37.
				skews := f.skews(at+sec, at+apart)
				if slices.Sort(skews); skews[len(skews)*9/10] > lipSync || skews[len(skews)-1] > 60*ms {
					t.Errorf("the skews are %v", skews)
				}
			}
			counted, report := 0, f.Report()
			for _, s := range report.Streams {
				counted += s.Played + s.Buffered + s.Late + s.Duplicates + s.Incomplete + s.Overflow + s.Stray + s.Padding
			}
			if counted += report.Skipped.Lone; counted != f.delivered {
				t.Errorf("%d packets were delivered, and %d are accounted for", f.delivered, counted)
			}
		})
	}
}
