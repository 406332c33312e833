package receiver

import (
	"encoding/binary"
	"fmt"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/transport"
)

// keyless reports whether the session is known to be SRTP, and we have no key.
func (s *session) keyless() bool { return s.Encrypted && s.crypto == nil }

// opaque reports whether only the headers of the stream's packets can be read, so that it is measured and never played.
func (s *stream) opaque() bool { return s.encrypted || s.session.cut }

// hidesReports reports whether a session's RTCP is encrypted, and would read as nonsense.
func (r *Receiver) hidesReports(ses *session, d transport.Datagram) bool {
	if len(d.Data) < 8 {
		return false
	}
	ssrc := binary.BigEndian.Uint32(d.Data[4:])
	s := r.find(ses, d.From, ssrc)
	if s != nil && s.encrypted {
		s.heard = r.now
	}
	return ses.keyless() || s != nil && s.encrypted
}

// salvage takes a packet that is not sound as plain RTP, if encryption or a short capture explains that.
func (r *Receiver) salvage(ses *session, d transport.Datagram) bool {
	const padding = 0x20
	p, ok := srtp.ReadHeader(d.Data)
	if !ok {
		return false
	}
	// Without padding, the fault is inside the extension, which we do not need.
	if s := r.owner(ses, d.From, &p.Header); d.Data[0]&padding != 0 && !ses.keyless() && !ses.cut && (s == nil || !s.encrypted) {
		return false
	}
	r.receiveRTP(ses, d, p)
	return true
}

// watchEncryption stops playing a stream once it is seen to be encrypted, which may be after a start in the clear.
func (r *Receiver) watchEncryption(s *stream, p *rtp.Packet) {
	ses := s.session
	if s.encrypted || ses.crypto != nil || !ses.keyless() && (ses.cut || !s.detector.Add(s.lookUp(p.PayloadType), p)) {
		return
	}
	s.encrypted, s.playable = true, s.buffer.Stats().Played
	if s.sound != nil && s.sound.mixed {
		r.mixer.Remove(s.sound)
	}
	s.sound = nil
	r.cfg.Warn(fmt.Sprintf("stream %08x is encrypted (SRTP), so it is only measured; give its key with --srtp-key-file", s.ssrc))
}
