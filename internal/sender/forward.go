package sender

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/transport"
)

// Forwarder sends packets that are RTP already, as they come, with their
// timestamps and what their sender reports say of them. It is safe for concurrent use.
type Forwarder struct {
	formats []media.Format
	links   []*link
	stop    context.CancelFunc
	parts   sync.WaitGroup

	mu      sync.Mutex
	tracks  []*ForwardedTrack // those of the latest programme, by link; any may be nil
	totals  []Totals
	repairs []Repairs // of tracks that have ended
}

// Programme is the tracks of one source, whose reports are on one clock.
type Programme struct {
	forwarder *Forwarder
	cname     string
	// firstNTP, on that clock, was at firstAt on ours.
	firstNTP uint64
	firstAt  time.Time
}

// ForwardedTrack is one track of a [Programme].
type ForwardedTrack struct {
	programme *Programme
	index     int
	clock     transport.MediaClock // its Origin is zero until the first report
	session   *transport.Session
	repairer  *repairer
}

// NewForwarder opens the sockets for some formats, and calls cfg.Ready. It does not use cfg's input.
func NewForwarder(cfg Config, formats []media.Format) (*Forwarder, error) {
	if cfg.PacketTime != 0 || cfg.PTP != nil {
		return nil, errors.New("this input's packets are sent as they come, so they cannot be given a packet time or PTP's timestamps")
	}
	plan, links, err := dialAll(cfg, formats)
	if err != nil {
		return nil, err
	}
	if plan.Session.Title = "avsync WHIP publisher"; cfg.Ready != nil {
		if err := cfg.Ready(plan); err != nil {
			closeAll(links)
			return nil, err
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	f := &Forwarder{formats: plan.formats(), links: links, stop: stop, tracks: make([]*ForwardedTrack, len(links)), totals: make([]Totals, len(links)), repairs: make([]Repairs, len(links))}
	for i, l := range links {
		f.parts.Go(func() { readReports(i, l.rtcp, f.answer) })
	}
	f.parts.Go(func() { f.control(ctx, cfg.Progress) })
	return f, nil
}

// answer takes a receiver's report.
func (f *Forwarder) answer(r report) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if t := f.tracks[r.track]; t != nil {
		control, err := t.session.ReceiveRTCP(r.arrival, r.data)
		if err != nil {
			f.totals[r.track].Malformed++
		}
		f.send(t.repairer.answer(r.arrival, control.NACKs)...)
	}
}

// control sends our reports.
func (f *Forwarder) control(ctx context.Context, progress func([]Result)) {
	poll, show := time.NewTicker(reportInterval/10), time.NewTicker(progressInterval)
	defer poll.Stop()
	defer show.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-show.C:
			if progress != nil {
				progress(f.results())
			}
		case now := <-poll.C:
			f.mu.Lock()
			for _, t := range f.tracks {
				if t == nil || t.clock.Origin.IsZero() {
					continue
				}
				if data, _ := t.session.Poll(now); data != nil {
					f.send(t.repairer.report(now, data))
				}
			}
			f.mu.Unlock()
		}
	}
}

func (f *Forwarder) send(due ...datagram) {
	for _, d := range due {
		if l := f.links[d.track]; l.send(d) != nil {
			l.unsent++
		}
	}
}

// replace puts a track, or nil, in the place of any that a link has.
func (f *Forwarder) replace(index int, t *ForwardedTrack) {
	if old := f.tracks[index]; old != nil {
		f.repairs[index] = f.repairs[index].plus(old.repairer.repairs())
	}
	f.tracks[index] = t
}

func (f *Forwarder) results() []Result {
	f.mu.Lock()
	defer f.mu.Unlock()
	all := make([]Result, len(f.links))
	for i, t := range f.tracks {
		if all[i] = (Result{Format: f.formats[i], Totals: f.totals[i], Repairs: f.repairs[i], Unsent: f.links[i].unsent}); t != nil {
			all[i].Receivers, all[i].Repairs = t.session.Receptions(), f.repairs[i].plus(t.repairer.repairs())
		}
	}
	return all
}

// Close closes the sockets, and returns what was sent.
func (f *Forwarder) Close() []Result {
	f.stop()
	closeAll(f.links)
	f.parts.Wait()
	return f.results()
}

// Start returns a new programme. Its tracks take the place of any earlier one's.
func (f *Forwarder) Start() *Programme { return &Programme{forwarder: f, cname: rand.Text()} }

// Track returns the programme's track in a codec, or nil if there is no place for one, or it has one.
func (p *Programme) Track(codec media.Codec) *ForwardedTrack {
	f := p.forwarder
	f.mu.Lock()
	defer f.mu.Unlock()
	i := slices.IndexFunc(f.formats, func(format media.Format) bool { return format.Codec == codec })
	if i < 0 || f.tracks[i] != nil && f.tracks[i].programme == p {
		return nil
	}
	t := &ForwardedTrack{programme: p, index: i, clock: transport.MediaClock{Rate: f.formats[i].ClockRate}}
	t.session = transport.NewSession(time.Now(), transport.SessionConfig{CNAME: p.cname, Clock: &t.clock, MinInterval: reportInterval})
	t.repairer = newRepairer(f.links[i].protection, i, t.session, newRand())
	f.replace(i, t)
	return t
}

// End ends the programme's tracks. It says no BYE, at which ffmpeg would stop, as another may follow.
func (p *Programme) End() {
	f := p.forwarder
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, t := range f.tracks {
		if t != nil && t.programme == p {
			f.replace(i, nil)
		}
	}
}

// WriteRTP sends a packet on, with our SSRC and payload type, and without its header extensions.
func (t *ForwardedTrack) WriteRTP(p *rtp.Packet) {
	f := t.programme.forwarder
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.tracks[t.index] != t {
		return
	}
	data, _ := (&rtp.Packet{Payload: p.Payload, Header: rtp.Header{ // only extensions and padding can make this fail
		Version: 2, Marker: p.Marker, PayloadType: f.formats[t.index].PayloadType, SequenceNumber: p.SequenceNumber, Timestamp: p.Timestamp, SSRC: t.session.SSRC(),
	}}).Marshal()
	t.session.SentRTP(len(p.Payload))
	f.totals[t.index].Packets++
	f.totals[t.index].Bytes += int64(len(p.Payload))
	t.repairer.begin(p.SequenceNumber)
	f.send(t.repairer.send(nil, time.Now(), data)...)
}

// WriteReport takes a sender report of the source's. Ours carry on from it.
func (t *ForwardedTrack) WriteReport(sr *rtcp.SenderReport) {
	p := t.programme
	p.forwarder.mu.Lock()
	defer p.forwarder.mu.Unlock()
	if p.firstAt.IsZero() {
		p.firstNTP, p.firstAt = sr.NTPTime, time.Now()
	}
	since := time.Duration(float64(int64(sr.NTPTime-p.firstNTP)) / (1 << 32) * float64(time.Second))
	t.clock.Origin, t.clock.Timestamp = p.firstAt.Add(since), sr.RTPTime
}
