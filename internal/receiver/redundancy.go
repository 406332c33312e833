package receiver

import (
	"time"

	"github.com/pion/rtp"
)

const (
	// maxPathLag is the most by which ST 2022-7 lets two paths differ.
	maxPathLag = 450 * time.Millisecond
	// lagMargin covers the slower path's jitter, and the lead that sound is made with.
	lagMargin = 5 * time.Millisecond
)

// paths is the state of a session whose packets come over more than one (ST 2022-7, RFC 7198).
type paths struct {
	last rtp.Header
	// The copy of the probe is awaited, to see how much later it is.
	probe   rtp.Header
	probeAt time.Time
	lag     time.Duration
}

// unify gives a packet the SSRC of its copy on the other path, as the paths may each have their own.
func (d *paths) unify(p *rtp.Packet) {
	if d.last.Version != 0 && adjacent(&d.last, &p.Header) {
		p.SSRC = d.last.SSRC
	}
	d.last = p.Header
}

// measure reports whether a packet has given a new figure for the lag, which rises at once and falls slowly.
func (d *paths) measure(arrival time.Time, p *rtp.Packet) bool {
	switch wait := arrival.Sub(d.probeAt); {
	case wait > maxPathLag:
		d.probe, d.probeAt = p.Header, arrival
	case p.SequenceNumber == d.probe.SequenceNumber && p.Timestamp == d.probe.Timestamp:
		d.lag = max(wait, d.lag-d.lag/64)
		return true
	}
	return false
}

// coverPaths makes a stream wait for the slower path, so that either fills the other's losses.
func (r *Receiver) coverPaths(s *stream, arrival time.Time, p *rtp.Packet) {
	if d := s.session.paths; d != nil && d.measure(arrival, p) {
		cfg, _ := r.cfg.Playout.Resolve() // it has been validated, and the minimum stays within its maximum
		_ = s.buffer.SetContract(cfg.Contract, min(max(cfg.MinDelay, d.lag+lagMargin), cfg.MaxDelay), cfg.MaxDelay)
	}
}
