package receiver

import (
	"fmt"
	"strings"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/receiver/diagnosis"
	"github.com/avsync/avsync/playout"
)

// maxLead is how far a sender gets ahead of real time before the user is told.
const maxLead = 2 * time.Second

// reviewInterval is how often a broken contract is diagnosed again. The first cause can prove wrong:
// a queue that is starting to build looks like a run of stalls.
const reviewInterval = 5 * time.Second

// traced returns a packet as the diagnosis takes it.
func (s *stream) traced(arrival time.Time, p *rtp.Packet, by means) diagnosis.Packet {
	traced := diagnosis.Packet{Arrival: arrival.Sub(s.epoch), Sequence: p.SequenceNumber, Timestamp: p.Timestamp, Video: s.format.Kind == media.Video}
	if by == firstTime && p.PayloadType == s.format.PayloadType && len(p.Payload) > 0 {
		if traced.ClockRate = s.format.ClockRate; traced.ClockRate == 0 {
			traced.ClockRate = s.buffer.Stats().ClockRate
		}
		if !s.opaque() {
			traced.Length = payload.Length(s.format, p)
		}
	}
	return traced
}

// diagnose returns the verdict on a stream, given the rest of its report.
func (s *stream) diagnose(r *StreamReport) diagnosis.Verdict {
	dropped := float64(r.Late+r.Incomplete+r.Overflow) / float64(max(r.Packets, 1))
	if s.sound != nil {
		speed, _ := s.trace.Pace()
		sound, sent := s.sound.Stats(), max(speed*s.lastPacket.Sub(s.started).Seconds(), 1)
		dropped += sound.Cut.Seconds()/sent + float64(sound.Undecodable)/float64(max(r.Frames, 1))
	}
	fault := s.inspection.fault
	if fault == "" && s.picture != nil && s.picture.unread == maxUnread && !s.guessed() {
		fault = fmt.Sprintf("most of it cannot be read as %s", s.format.Codec)
	}
	return s.trace.Diagnose(diagnosis.Facts{
		Video: s.format.Kind == media.Video, Muxed: s.format.Codec == media.AAC || s.format.Codec == media.MPA,
		Encrypted: r.Encrypted, Misdescribed: fault, Late: float64(r.Late) / float64(max(r.Packets, 1)),
		Unplayed: dropped + float64(s.undecodable)/float64(max(r.Frames, 1)), Delay: time.Duration(r.Delay * float64(time.Millisecond)),
	})
}

// audit tells the user of a sender that runs ahead, and of how a stream keeps its contract.
func (s *stream) audit(now time.Time, warn func(string)) {
	speed, lead := s.trace.Pace()
	if lead > maxLead && !s.toldOfPace && !s.mayRunAt(media.CommonRate(speed*float64(s.format.ClockRate))) && s.report(now).Verdict.Cause == diagnosis.SenderPace {
		s.toldOfPace = true
		warn(fmt.Sprintf("stream %08x is sent faster than real time, so not all of it can be played; make its sender keep pace, as ffmpeg does with -re", s.ssrc))
	}
	s.auditContract(now, warn)
}

// auditContract tells the user when a stream stops keeping its contract, when the reason changes, and when it keeps it again.
func (s *stream) auditContract(now time.Time, warn func(string)) {
	verdict := s.buffer.Stats().Contract
	if verdict == s.verdict && (verdict == playout.Met || now.Before(s.reviewAt)) {
		return
	}
	told := s.breach
	if s.verdict, s.breach = verdict, ""; verdict == playout.Met {
		warn(fmt.Sprintf("stream %08x meets its contract again", s.ssrc))
		return
	}
	s.breach, s.reviewAt = breach(verdict, s.report(now).Verdict.Cause), now.Add(reviewInterval)
	switch {
	case told == "":
		warn(fmt.Sprintf("stream %08x is not meeting its contract, as %s", s.ssrc, s.breach))
	case told != s.breach:
		warn(fmt.Sprintf("stream %08x is still not meeting its contract, and it now seems that %s", s.ssrc, s.breach))
	}
}

// breach says why a contract is not kept, and what would help.
func breach(contract playout.Verdict, cause diagnosis.Cause) string {
	switch {
	case cause == diagnosis.SenderPace:
		return "its sender does not keep to real time"
	case cause == diagnosis.WrongDescription:
		return "it is not as described"
	case cause == diagnosis.Congestion:
		return "a queue is building on the path; lower the sender's bit rate, as a longer buffer would only add delay"
	case contract == playout.Lossy:
		return "packets are lost and not repaired; relays, or a sender with retransmission or FEC, would repair them"
	case cause == diagnosis.Stalls:
		return "the path stalls; --profile listening trades delay for fewer gaps"
	case contract == playout.DelayLimited && cause == diagnosis.Jitter:
		return "its jitter needs more than --max-delay; raise that or --max-loss"
	case contract == playout.DelayLimited:
		return "its delay has grown past what the buffer may hold"
	}
	return "its delay changes too suddenly"
}

// Unplayed is a part of a stream that arrived and was not played.
type Unplayed struct {
	Reason string  `json:"reason"`
	Amount float64 `json:"amount"`
	Unit   string  `json:"unit"` // packets, frames or ms
	Why    string  `json:"why"`
}

// unplayed lists all such parts, given the rest of the stream's report.
func (s *stream) unplayed(r *StreamReport) []Unplayed {
	parts := []Unplayed{}
	add := func(reason string, amount int, unit, why string) {
		if amount > 0 {
			parts = append(parts, Unplayed{reason, float64(amount), unit, why})
		}
	}
	because := ""
	if r.Verdict.Cause == diagnosis.SenderPace {
		because = ", as the sender did not keep to real time"
	}
	switch {
	case r.Encrypted:
		add("encrypted", r.Played-s.playable, "packets", "encrypted, with no key")
	case s.session.cut:
		add("not captured", r.Played, "packets", "of which only the start was captured")
	case s.format.Codec == "":
		add("unknown format", r.Played, "packets", "of a format that no description names")
	case s.unplayable != nil && (s.unusable || s.coded != nil): // or else it has changed to a format that can be played
		add("no decoder", r.Played-s.playable, "packets", "with no decoder ("+s.unplayable.Error()+")")
	}
	add("late", r.Late, "packets", "too late"+because)
	add("late", s.lateStills, "frames", "too late to be shown"+because)
	add("overflow", r.Overflow, "packets", "beyond what the buffer holds"+because)
	add("incomplete", r.Incomplete, "packets", "of frames that were never whole")
	add("stray", r.Stray, "packets", "far from the stream in number or time"+because)
	undecodable := s.undecodable
	if s.sound != nil {
		sound := s.sound.Stats()
		undecodable += sound.Undecodable
		add("other format", sound.Skipped, "packets", "of another payload type, such as telephone events")
		add("cut", int(sound.Cut.Milliseconds()), "ms", "of sound cut to catch up"+because)
	}
	if s.coded != nil {
		add("other track", s.coded.demuxer.Skipped, "packets", "(PES) of a track that there is no decoder for")
	}
	add("no key frame", s.keyless, "frames", "left out of the recording, for want of a key frame with its parameter sets")
	add("undecodable", undecodable, "frames", "that could not be decoded")
	return parts
}

// cannotPlay notes that nothing more of a stream can be decoded.
func (s *stream) cannotPlay(cause error) {
	if s.unplayable == nil {
		s.unplayable, s.playable = cause, max(s.buffer.Stats().Played-1, 0)
	}
}

// NotPlayed returns a sentence on what arrived and was not played, or nothing if all was.
func (r StreamReport) NotPlayed() string {
	if len(r.Unplayed) == 0 {
		return ""
	}
	parts := make([]string, len(r.Unplayed))
	for i, u := range r.Unplayed {
		unit := u.Unit
		if u.Amount == 1 && unit != "ms" {
			unit = strings.TrimSuffix(unit, "s")
		}
		parts[i] = fmt.Sprintf("%.0f %s %s", u.Amount, unit, u.Why)
	}
	return "Not played: " + strings.Join(parts, "; ") + "."
}
