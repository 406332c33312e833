package intermedia

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/timing/realtime"
	"github.com/avsync/avsync/playout"
)

// Player is a [Group] that runs on the system's clock. It and its tracks are
// safe for concurrent use, and start no goroutine. The zero value is ready.
type Player struct {
	monitor realtime.Monitor
	group   Group
	senders map[participant]*Group // of the tracks whose sender is known, while any is open
}

// Track is one stream of a [Player].
type Track struct {
	monitor *realtime.Monitor
	member  *Member
	leave   func(now time.Time)
	ssrc    uint32
	started bool
	closed  bool
	early   map[uint32]rtcp.SenderReport // by SSRC, until the first packet says which is ours
}

// maxEarlyReports bounds Track.early.
const maxEarlyReports = 16

// AddTrack adds a stream. The zero configuration works for audio and for video.
func (p *Player) AddTrack(cfg playout.Config) (*Track, error) { return p.addTrack(cfg, participant{}) }

func (p *Player) addTrack(cfg playout.Config, sender participant) (*Track, error) {
	buf, err := playout.NewBuffer(cfg)
	if err != nil {
		return nil, err
	}
	t := &Track{monitor: &p.monitor, early: map[uint32]rtcp.SenderReport{}}
	if err := p.monitor.Update(func(time.Time) { t.member = p.groupOf(sender).Add(buf) }); err != nil {
		return nil, err
	}
	t.leave = func(now time.Time) {
		if t.member.Leave(now); p.senders[sender] == t.member.group && len(t.member.group.members) == 0 {
			delete(p.senders, sender)
		}
	}
	return t, nil
}

// groupOf keeps senders apart: each has its own wall clock, and the offset between two would pass for a slower path.
// The first shares the group of the tracks that name none, as a player that has both kinds is for one sender.
func (p *Player) groupOf(sender participant) *Group {
	if sender == (participant{}) {
		return &p.group
	}
	if p.senders == nil {
		p.senders = map[participant]*Group{sender: &p.group}
	}
	if p.senders[sender] == nil {
		p.senders[sender] = new(Group)
	}
	return p.senders[sender]
}

// Close ends writing; writes then return [io.ErrClosedPipe]. Frames already
// held can still be read, each at its time.
func (p *Player) Close() error {
	p.monitor.Close()
	return nil
}

// Close ends writing to one track, as [Player.Close] does to all. The track leaves
// the group, and its last frames are read by its own clock.
func (t *Track) Close() {
	t.monitor.Do(func(now time.Time, _ bool) {
		t.closed = true
		t.leave(now)
	})
}

func (t *Track) update(f func(now time.Time)) (err error) {
	t.Do(func(now time.Time, _ *Member, closed bool) {
		if closed {
			err = io.ErrClosedPipe
		} else {
			f(now)
		}
	})
	return err
}

// WriteRTP adds a copy of a packet that has just arrived. It does not wait for a reader.
func (t *Track) WriteRTP(p *rtp.Packet) error { return t.WriteRTPAt(time.Time{}, p) }

// WriteRTPAt is [Track.WriteRTP] for a packet that arrived earlier, as the kernel may tell, so that
// the time it spent in a queue is not taken for jitter. A zero or future arrival stands for now.
func (t *Track) WriteRTPAt(arrival time.Time, p *rtp.Packet) error {
	p = p.Clone()
	return t.update(func(now time.Time) {
		if !arrival.IsZero() { // by subtraction, to keep now's monotonic reading
			now = now.Add(-max(now.Sub(arrival), 0))
		}
		if sr, ok := t.early[p.SSRC]; ok {
			t.member.Report(now, &sr)
		}
		t.ssrc, t.started, t.early = p.SSRC, true, nil
		t.member.Push(now, p)
	})
}

// WriteRTCP takes the sender reports for this stream from packets, and ignores the rest.
func (t *Track) WriteRTCP(packets []rtcp.Packet) error {
	var reports []*rtcp.SenderReport
	for _, p := range packets {
		if sr, ok := p.(*rtcp.SenderReport); ok {
			reports = append(reports, sr)
		}
	}
	return t.WriteSenderReports(reports)
}

// WriteSenderReports is [Track.WriteRTCP] for the reports alone, as package transport parses them.
func (t *Track) WriteSenderReports(reports []*rtcp.SenderReport) error {
	return t.update(func(now time.Time) {
		for _, sr := range reports {
			switch {
			case t.started && sr.SSRC == t.ssrc:
				t.member.Report(now, sr)
			case !t.started && len(t.early) < maxEarlyReports:
				t.early[sr.SSRC] = *sr
			}
		}
	})
}

// ReadFrame waits until the next frame is due and returns it; the caller owns
// it. It returns the context's error if that ends first, and [io.EOF] once the
// track is closed and the track's last whole frame has been read.
func (t *Track) ReadFrame(ctx context.Context) (playout.Frame, error) {
	var f playout.Frame
	err := t.monitor.Wait(ctx, &t.closed, t.member.Deadline, func(now time.Time) (ok bool) {
		f, ok = t.member.Pop(now)
		f.Packets = slices.Clone(f.Packets)
		return ok
	})
	return f, err
}

// SetMode changes the clock that times the track, at once.
func (t *Track) SetMode(mode Mode) error {
	return t.monitor.Update(func(now time.Time) { t.member.SetMode(now, mode) })
}

// SetOffset is [Member.SetOffset].
func (t *Track) SetOffset(d time.Duration) error {
	return t.monitor.Update(func(now time.Time) { t.member.SetOffset(now, d) })
}

// Do calls f with the player to itself, and says whether the track is closed. This is
// how package audio takes frames. f must not wait, keep m, or call the player.
func (t *Track) Do(f func(now time.Time, m *Member, closed bool)) {
	t.monitor.Do(func(now time.Time, closed bool) { f(now, t.member, closed || t.closed) })
}

// Stats returns the track's counts so far and its place in the group.
func (t *Track) Stats() (stats playout.Stats, status Status) {
	t.monitor.View(func() { stats, status = t.member.buf.Stats(), t.member.Status() })
	return stats, status
}
