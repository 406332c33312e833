package repair

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/timing/timerheap"
)

const (
	ms, oneWay = time.Millisecond, 25 * time.Millisecond
	// A packet of packetSize bytes, like any message, has wireOverhead more in a tunnel.
	packetSize, wireOverhead = 1200, 58
)

var start = time.Unix(1e9, 0)

// way returns when a message of some size arrives, or the zero time if it is lost.
type way func(now time.Time, size int) time.Time

func lossy(seed uint64, loss float64) way {
	random := rand.New(rand.NewPCG(seed, 1))
	return func(now time.Time, _ int) time.Time {
		if random.Float64() < loss {
			return time.Time{}
		}
		return now.Add(oneWay)
	}
}

// bursty is down for 2% of the time, for 50 ms on average.
func bursty(seed uint64) way {
	random, down, until := rand.New(rand.NewPCG(seed, 1)), true, start
	return func(now time.Time, _ int) time.Time {
		for !until.After(now) {
			down = !down
			until = until.Add(time.Duration(random.ExpFloat64() * float64(map[bool]time.Duration{true: 50 * ms, false: 2450 * ms}[down])))
		}
		if down {
			return time.Time{}
		}
		return now.Add(oneWay)
	}
}

// policed carries some bytes a second, with bursts of 50 ms, and has no queue.
func policed(rate int) way {
	full := start
	return func(now time.Time, size int) time.Time {
		if full.Sub(now) > 50*ms {
			return time.Time{}
		}
		full = now.Add(max(full.Sub(now), 0) + time.Duration(size)*time.Second/time.Duration(rate))
		return now.Add(oneWay)
	}
}

// pair is the two ends of a link, of which the first sends.
type pair struct {
	now    time.Time
	shared [2]Links
	ends   [2]*Link
	events timerheap.Timers[func()]

	sentAt   []time.Time
	delays   map[uint32]time.Duration
	repaired uint64
	copies   int
	bytes    int // offered to the path, both ways
}

func newPair(ways ...way) *pair {
	p := &pair{now: start, delays: map[uint32]time.Duration{}}
	for i := range p.ends {
		p.ends[i] = p.shared[i].Open(start, func(message []byte) {
			p.bytes += len(message) + wireOverhead
			message = bytes.Clone(message)
			if at := ways[i](p.now, len(message)+wireOverhead); !at.IsZero() {
				p.events.Add(at, func() { p.receive(p.ends[1-i], message) })
			}
		})
	}
	for i, l := range p.ends {
		l.Measure(2 * oneWay)
		l.Heed(start, p.ends[1-i].Report())
	}
	return p
}

func (p *pair) receive(l *Link, message []byte) {
	if packet, repaired, _ := l.Receive(p.now, message); packet != nil {
		number := binary.BigEndian.Uint32(packet)
		if _, again := p.delays[number]; again {
			p.copies++
		}
		p.delays[number], p.repaired = p.now.Sub(p.sentAt[number])-oneWay, p.repaired+uint64(wire.Bit(repaired))
	}
}

func (p *pair) send(count int) {
	packet := make([]byte, packetSize)
	for range count {
		binary.BigEndian.PutUint32(packet, uint32(len(p.sentAt)))
		p.sentAt = append(p.sentAt, p.now)
		p.ends[0].Send(p.now, packet, false)
	}
}

func (p *pair) run(d time.Duration) {
	end := p.now.Add(d)
	for {
		at := timerheap.Earliest(p.events.Next(), timerheap.Earliest(p.shared[0].Deadline(), p.shared[1].Deadline()))
		if at.IsZero() || at.After(end) {
			break
		}
		p.now = at
		if call, _, ok := p.events.Take(at); ok {
			call()
		}
		p.shared[0].Advance(at)
		p.shared[1].Advance(at)
	}
	p.now = end
}

// finish gives the report that a hello would, and lets all be settled.
func (p *pair) finish() {
	p.run(100 * ms)
	p.ends[1].Heed(p.now, p.ends[0].Report())
	p.run(2 * Retention)
}

// stream sends 350 packets a second, in bursts. It returns the share by which the path's bytes exceed those of the bare packets.
func (p *pair) stream(d time.Duration) (overhead float64) {
	for range d / (20 * ms) {
		p.send(7)
		p.run(20 * ms)
	}
	p.finish()
	return float64(p.bytes)/float64(len(p.sentAt)*(packetSize+wireOverhead)) - 1
}

func TestLossIsRepairedSoonAndCheaply(t *testing.T) {
	for name, tc := range map[string]struct {
		there, back way
		loss        float64
		within      time.Duration // for all but 1 in 10,000
	}{
		"clean": {lossy(1, 0), lossy(2, 0), 0, 0}, "1%": {lossy(1, 0.01), lossy(2, 0.01), 0.01, 125 * ms},
		"5%": {lossy(1, 0.05), lossy(2, 0.05), 0.05, 125 * ms}, "10%": {lossy(1, 0.1), lossy(2, 0.1), 0.1, 150 * ms},
		"bursts": {bursty(1), bursty(2), 0.02, 500 * ms},
	} {
		p := newPair(tc.there, tc.back)
		overhead := p.stream(2 * time.Minute)
		var delays []time.Duration
		for _, d := range p.delays {
			delays = append(delays, d)
		}
		slices.Sort(delays)
		tail, in := delays[len(delays)-1-len(delays)/10000], p.ends[1].Stats().In
		t.Logf("%s: overhead %.2f%%; %v but for 1 in 10,000; %+v", name, 100*overhead, tail, in)
		if len(delays) != len(p.sentAt) || p.copies > 0 || tail > tc.within || overhead > 0.005+2*tc.loss || in != (Counts{Lost: p.repaired, Repaired: p.repaired}) {
			t.Errorf("%s: %d of %d came, and %d twice", name, len(delays), len(p.sentAt), p.copies)
		}
	}
}

// scripted loses the packets for which lose is true, counting from 1.
func scripted(lose func(nth int) bool) way {
	nth := 0
	return func(now time.Time, size int) time.Time {
		if size > packetSize {
			if nth++; lose(nth) {
				return time.Time{}
			}
		}
		return now.Add(oneWay)
	}
}

func TestTheTailOfABurstIsRepaired(t *testing.T) {
	p := newPair(scripted(func(nth int) bool { return nth == 3 || nth == 7 }), lossy(1, 0))
	p.send(3)
	p.finish() // on a link that was clean, the report shows it
	p.send(3)
	if p.run(time.Second); len(p.delays) != 6 || p.delays[5] > 2*oneWay+25*ms {
		t.Errorf("the delays are %v", p.delays)
	}
}

func TestAHoleIsGivenUpAndHoldsNothingUp(t *testing.T) {
	p := newPair(scripted(func(nth int) bool { return nth != 2 }), lossy(1, 0))
	p.send(2)
	p.run(Deadline + 2*oneWay)
	offered := p.bytes
	if p.run(500 * ms); p.bytes != offered || len(p.delays) != 1 || p.delays[1] != 0 {
		t.Errorf("%d bytes after the deadline; the delays are %v", p.bytes-offered, p.delays)
	}
	late := append(wire.U32([]byte{resentType}, p.ends[0].out.next-2), 0, 0, 0, 0)
	p.receive(p.ends[1], late)
	p.receive(p.ends[1], late)
	if p.run(Retention); p.ends[1].Stats().In != (Counts{Lost: 1, Late: 1}) || p.copies > 0 || !p.shared[1].Deadline().IsZero() {
		t.Errorf("%+v", p.ends[1].Stats())
	}
}

func TestALastChanceIsSentTwice(t *testing.T) {
	p := newPair(scripted(func(nth int) bool { return nth == 1 }), lossy(1, 0))
	p.send(1)
	p.run(Deadline - 3*oneWay)
	p.send(1)
	if p.finish(); p.ends[0].Stats().Resent != 2 || len(p.delays) != 2 || p.copies > 0 {
		t.Errorf("%+v", p.ends[0].Stats())
	}
}

func TestReorderingIsNotTakenForLoss(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	p := newPair(func(now time.Time, _ int) time.Time {
		return now.Add(oneWay + time.Duration(random.Int64N(int64(8*ms))))
	}, lossy(1, 0))
	if overhead := p.stream(30 * time.Second); overhead > 0.01 || p.copies > 0 || len(p.delays) != len(p.sentAt) {
		t.Errorf("the overhead is %.3f; %+v", overhead, p.ends[0].Stats())
	}
}

func TestRepairBacksOffFromAPolicer(t *testing.T) {
	const offered = 350 * (packetSize + wireOverhead)
	for _, room := range []float64{0.6, 0.8, 0.9} {
		p := newPair(policed(int(room*offered)), lossy(1, 0))
		overhead := p.stream(2 * time.Minute)
		goodput := float64(len(p.delays)) / float64(len(p.sentAt))
		t.Logf("room for %.2f: %.3f came, with %.1f%% more offered", room, goodput, 100*overhead)
		if goodput < 0.98*room || overhead > 0.12 {
			t.Error("repair has added to the congestion")
		}
	}
}

func TestAskingWithoutEndGetsOnlyTheBudget(t *testing.T) {
	p := newPair(lossy(1, 0), lossy(2, 0))
	for range 500 {
		p.send(7)
		for range 100 {
			p.ends[0].Receive(p.now, append(wire.U32([]byte{nackType}, p.ends[0].out.next-255), 255))
		}
		p.run(20 * ms)
	}
	if s := p.ends[0].Stats(); s.Resent > uint64(len(p.sentAt))/10 || s.OverBudget == 0 || s.OverRate == 0 {
		t.Errorf("%+v, for %d packets", s, len(p.sentAt))
	}
}

func TestTheFarEndsCountsOnlyGrow(t *testing.T) {
	l := new(Links).Open(start, func([]byte) {})
	for i, step := range []struct {
		reset          bool
		reported, want uint64
	}{
		{false, 1<<32 - 10, 0}, // of before we started
		{false, 5, 15},         // wrapped round
		{false, 3, 15},         // overtaken
		{true, 7, 17},          // the link has failed
		{true, 4, 21},          // the far end has started again
	} {
		if step.reset {
			l.Reset()
		}
		if l.Heed(start, Report{present: true, counts: Counts{Lost: step.reported}}); l.Stats().Out.Lost != step.want {
			t.Errorf("step %d: %d lost, want %d", i, l.Stats().Out.Lost, step.want)
		}
	}
}

func TestManyLinksShareOneBoundedHistory(t *testing.T) {
	var shared Links
	links, now, packet := make([]*Link, 16), start, make([]byte, packetSize)
	for i := range links {
		links[i] = shared.Open(now, func([]byte) {})
		links[i].Heed(now, links[i].Report())
	}
	send := func(count int, every time.Duration) (held int) {
		for range count {
			now = now.Add(every)
			for _, l := range links {
				l.Send(now, packet, false)
			}
		}
		for _, p := range shared.History.pages {
			held += cap(p.records)
		}
		return held
	}
	if held := send(10000, ms); held > 3000*packetSize || testing.AllocsPerRun(1, func() { send(3000, ms) }) > 0 {
		t.Errorf("%d bytes are held, or a steady rate allocates", held)
	}
	if held := send(50000, time.Microsecond); held > 40<<20 || len(links[0].out.sent) > window {
		t.Errorf("%d bytes are held in a flood", held)
	}
	if held := send(10, time.Second); held > 2<<20 {
		t.Errorf("%d bytes are held after it", held)
	}
}

func FuzzReceive(f *testing.F) {
	first := uint32(start.UnixMicro())
	for kind := byte(freshType); kind <= nackType; kind++ {
		f.Add(append(wire.U32([]byte{kind}, first+3000), 9), append(wire.U32([]byte{kind}, first+1), 9))
	}
	f.Fuzz(func(t *testing.T, one, another []byte) {
		p := newPair(lossy(1, 0.3), lossy(2, 0))
		p.send(20)
		for _, l := range p.ends {
			for _, message := range [][]byte{one, another} {
				in := wire.NewReader(message)
				if l.Heed(p.now, ReadReport(&in)); Owns(message) {
					l.Receive(p.now, message)
				}
				if len(l.in.holes) > maxHoles {
					t.Fatalf("%d holes", len(l.in.holes))
				}
			}
		}
		if p.run(3 * Retention); p.ends[0].Missing() != 0 || p.ends[1].Missing() != 0 {
			t.Error("a hole has outlived its deadline")
		}
	})
}
