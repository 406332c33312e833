package receiver

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/nack"
	"github.com/avsync/avsync/internal/session/offer"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/transport"
)

// session is one RTP session: one media section of the description.
type session struct {
	sdpfile.Stream
	index       int
	track       *Track // nil unless a WebRTC connection carries it
	rtcp        *transport.Session
	gate        *nack.Gate
	audience    int       // as its sender counts it
	redundant   [128]bool // by payload type: it is RED
	repairPorts int       // how many more have been opened for it
	// replyTo is where our reports go: the group, or the last unicast sender.
	replyTo netip.AddrPort
	// early holds what RTCP has said of streams whose first packet is yet to come.
	early map[uint32]*introduction

	bare map[netip.AddrPort]*bare // by sender

	// primary takes the packets: the session itself, or the first of those that carry the same ones.
	primary *session
	paths   *paths // of a primary that has others

	cut bool // it is from a capture that kept only the start of its packets

	crypto *srtp.Session // nil if it has no key
	// failingSince is when the datagrams that no key has opened began. told is set once the user knows.
	failingSince time.Time
	told         bool
}

// keyPatience is how long no datagram may open before the user is told.
const keyPatience = 3 * time.Second

func (r *Receiver) newSession(s sdpfile.Stream, cname string) *session {
	ses := &session{
		Stream: s, index: len(r.sessions), early: map[uint32]*introduction{},
		rtcp: transport.NewSession(r.now, transport.SessionConfig{CNAME: cname, Rand: r.cfg.Rand}),
		gate: nack.NewGate(s.Addr.Addr().IsMulticast(), r.cfg.Rand),
	}
	for _, f := range s.Formats {
		ses.redundant[f.PayloadType] = f.Codec == media.RED
		r.parityDescribed = r.parityDescribed || f.Codec == media.FEC
	}
	ses.primary = ses
	return ses
}

func (r *Receiver) addSession(s sdpfile.Stream, cname string) {
	ses := r.newSession(s, cname)
	r.listening[s.Addr], r.listening[s.RTCP] = true, true
	if s.RTCP.Addr().IsMulticast() {
		ses.replyTo = cmp.Or(s.Feedback, s.RTCP)
	}
	if i := slices.IndexFunc(r.sessions, func(o *session) bool { return o.Redundancy == s.Redundancy }); i >= 0 && s.Redundancy != "" {
		ses.primary, r.sessions[i].paths = r.sessions[i], &paths{}
	}
	if len(s.Keys) > 0 {
		ses.crypto = srtp.NewSession(s.Keys...)
	}
	r.sessions = append(r.sessions, ses)
}

// decrypt replaces a datagram's data, or counts it and reports false.
func (r *Receiver) decrypt(ses *session, d *transport.Datagram) bool {
	if ses.keyless() { // its headers are in the clear
		return true
	}
	var err error
	d.Data, err = ses.crypto.Open(d.Arrival, d.Data)
	if err == nil {
		ses.failingSince = time.Time{}
		return true
	}
	r.skipped.Unauthentic++
	if ses.failingSince = cmp.Or(ses.failingSince, d.Arrival); !ses.told && d.Arrival.Sub(ses.failingSince) > keyPatience {
		ses.told = true
		r.cfg.Warn(fmt.Sprintf("nothing sent to %v can be decrypted; check the key in a=crypto or --srtp-key-file, and that the sender uses SRTP", ses.Addr))
	}
	return false
}

type introduction struct {
	report *rtcp.SenderReport
	from   netip.AddrPort
	cname  string
	offer  offer.Offer
}

// hear returns the stream that RTCP is about, if there is one, and notes that its sender is still there.
func (r *Receiver) hear(ses *session, from netip.AddrPort, ssrc uint32) *stream {
	s := r.find(ses, from, ssrc)
	if s != nil {
		s.heard, s.hostReports = r.now, s.hostReports || s.comesFrom(from.Addr())
	}
	return s
}

func (r *Receiver) receiveRTCP(ses *session, d transport.Datagram) {
	if r.hidesReports(ses, d) {
		return
	}
	control, err := ses.rtcp.ReceiveRTCP(d.Arrival, d.Data)
	if err != nil {
		r.skipped.Malformed++
		return
	}
	for _, sr := range control.SenderReports {
		if !ses.RTCP.Addr().IsMulticast() {
			ses.replyTo = d.From
		}
		if s := r.hear(ses, d.From, sr.SSRC); s != nil {
			s.lastReport, s.requests.to = sr, d.From
			s.member.Report(r.now, sr)
			continue
		}
		if len(ses.early) == maxStreams {
			clear(ses.early)
		}
		ses.early[sr.SSRC] = &introduction{report: sr, from: d.From}
	}
	for _, name := range control.Names {
		if s := r.hear(ses, d.From, name.SSRC); s != nil && s.cname != name.CNAME {
			s.cname = name.CNAME
			r.place(s)
		} else if intro := ses.early[name.SSRC]; intro != nil {
			intro.cname = name.CNAME
		}
	}
	if r.hearRepairs(ses, d, control); len(control.Applications) > 0 {
		r.hearRooms(ses, d)
	}
	for _, ssrc := range control.Byes {
		if s := r.find(ses, d.From, ssrc); s != nil {
			s.left, s.leftAt = true, r.now
		}
	}
}

// Send sends a session's RTCP.
type Send func(session int, datagram []byte, to netip.AddrPort)

// Feedback passes send each session's receiver report that is due, or, when
// leaving, its BYE.
func (r *Receiver) Feedback(now time.Time, leaving bool, send Send) {
	for _, ses := range r.sessions {
		// Until there is a sender to report to, the group does not hear from us.
		if !ses.replyTo.IsValid() || ses.keyless() || !leaving && !slices.ContainsFunc(r.streams, func(s *stream) bool { return s.session == ses }) {
			ses.rtcp.Hold(now)
			continue
		}
		var datagram []byte
		switch {
		case !leaving:
			datagram, _ = ses.rtcp.Poll(now)
		case !ses.replyTo.Addr().IsMulticast():
			// On a group we leave by timing out, as ffmpeg and ffplay take
			// anyone's BYE for the end of the stream.
			datagram = ses.rtcp.Bye(now)
		}
		if datagram != nil {
			ses.send(send, datagram, ses.replyTo)
		}
	}
}

func (s *session) seal(datagram []byte) []byte {
	if s.crypto != nil {
		datagram, _ = s.crypto.Seal(datagram) // it fails only for what is not RTCP
	}
	return datagram
}

func (s *session) send(send Send, datagram []byte, to netip.AddrPort) {
	datagram = s.seal(datagram)
	s.gate.Feedback(len(datagram))
	send(s.index, datagram, to)
}
