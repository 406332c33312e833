package receiver

import (
	"bytes"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/session/capture"
	"github.com/avsync/avsync/transport"
)

// Replay is a capture that is played in simulated time.
type Replay struct {
	File     *capture.File
	Contents *capture.Contents
	// Length, unless it is 0, is how much to play.
	Length time.Duration
}

// maxDraining bounds the wait for the last frames.
const maxDraining = 30 * time.Second

// Run is as [Listener.Run], from the first packet of a stream until the last has been played.
func (c Replay) Run(ctx context.Context, cfg Config, status func(*Receiver)) (report Report, err error) {
	var (
		r        *Receiver
		statusAt time.Time
	)
	advance := func(to time.Time) (err error) {
		for ; err == nil && !statusAt.After(to); statusAt = statusAt.Add(statusInterval) {
			err = r.Advance(statusAt)
			status(r)
		}
		return err
	}
	cfg.Sessions = c.Contents.Sessions
	latest := map[netip.AddrPort]time.Time{} // as on a socket, arrivals at one address never go backwards
	for p := range c.File.Packets() {
		session, ok := c.Contents.Session(p)
		if !ok || p.Cut && transport.Classify(p.Data) == transport.RTCP { // its zeros would be believed
			continue
		}
		if p.Time = later(p.Time, latest[p.To]); len(latest) < 4*len(cfg.Sessions) {
			latest[p.To] = p.Time
		}
		if r == nil {
			if r, err = New(p.Time, cfg); err != nil {
				return report, err
			}
			statusAt, r.simulated = p.Time, true
			for i, cut := range c.Contents.Cut {
				r.sessions[i].cut = cut
			}
		}
		if ctx.Err() != nil || c.Length > 0 && p.Time.Sub(r.start) > c.Length {
			break
		}
		if err = advance(p.Time); err == nil {
			err = r.Receive(session, transport.Datagram{Data: bytes.Clone(p.Data), From: p.From, Arrival: p.Time})
		}
		if err != nil {
			break
		}
	}
	if r == nil { // the file has changed
		return report, nil
	}
	defer r.Close()
	if err == nil {
		err = r.drain()
	}
	status(r)
	return r.Report(), err
}

// drain plays all that is held, with no wait for its time to come.
func (r *Receiver) drain() (err error) {
	holding := func(s *stream) bool {
		_, pending := s.member.Deadline()
		return pending || s.sound != nil && !s.sound.Drained() || s.decoding(r.now)
	}
	for end := r.now.Add(maxDraining); err == nil && r.now.Before(end) && slices.ContainsFunc(r.streams, holding); {
		err = r.Advance(r.now.Add(pullLength))
	}
	return err
}
