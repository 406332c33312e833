package receiver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/sdpfile"
	"github.com/avsync/avsync/transport"
)

// session is one RTP session: one media section of the description.
type session struct {
	sdpfile.Stream
	rtcp *transport.Session
	// replyTo is where our reports go: the group, or the last unicast sender.
	replyTo netip.AddrPort
	// early holds what RTCP has said of streams whose first packet is yet to come.
	early map[uint32]*introduction
}

type introduction struct {
	report *rtcp.SenderReport
	cname  string
}

func (r *Receiver) receiveRTCP(ses *session, d transport.Datagram) {
	control, err := ses.rtcp.ReceiveRTCP(d.Arrival, d.Data)
	if err != nil {
		r.skipped.Malformed++
		return
	}
	for _, sr := range control.SenderReports {
		if !ses.RTCP.Addr().IsMulticast() {
			ses.replyTo = d.From
		}
		if s := r.find(ses, sr.SSRC); s != nil {
			s.heard, s.lastReport = r.now, sr
			s.member.Report(r.now, sr)
			continue
		}
		if len(ses.early) == maxStreams {
			clear(ses.early)
		}
		ses.early[sr.SSRC] = &introduction{report: sr}
	}
	for _, name := range control.Names {
		if s := r.find(ses, name.SSRC); s != nil && s.cname != name.CNAME {
			s.cname = name.CNAME
			r.place(s)
		} else if intro := ses.early[name.SSRC]; intro != nil {
			intro.cname = name.CNAME
		}
	}
	for _, ssrc := range control.Byes {
		if s := r.find(ses, ssrc); s != nil {
			s.left = true
		}
	}
}

// Feedback passes send each session's receiver report that is due, or, when
// leaving, its BYE.
func (r *Receiver) Feedback(now time.Time, leaving bool, send func(index int, datagram []byte, to netip.AddrPort)) {
	for i, ses := range r.sessions {
		// Until there is a sender to report to, the group does not hear from us.
		if !ses.replyTo.IsValid() || !leaving && !slices.ContainsFunc(r.streams, func(s *stream) bool { return s.session == ses }) {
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
			send(i, datagram, ses.replyTo)
		}
	}
}
