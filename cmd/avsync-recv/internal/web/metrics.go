package web

import (
	"fmt"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/playout"
)

func desc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("avsync_"+name, help, labels, nil)
}

func streamDesc(name, help string, more ...string) *prometheus.Desc {
	return desc("stream_"+name, help, append([]string{"ssrc", "address"}, more...)...)
}

var (
	viewers = desc("viewers", "WebRTC peers that are being sent to.")
	unsent  = desc("viewer_skipped_frames_total", "Frames not sent to a viewer that had fallen behind, or was waiting for a key frame.", "kind")
	skipped = desc("skipped_datagrams_total", "Datagrams that reached no stream.", "reason")
	skew    = desc("av_offset_seconds", "How much later the picture is than the sound.", "audio_ssrc", "video_ssrc", "at")

	info      = streamDesc("info", "What a stream is.", "kind", "codec", "source", "cname", "aligned_by")
	packets   = streamDesc("packets_total", "Packets received.")
	lost      = streamDesc("lost_packets", "Packets that have not come. It falls when one comes late.")
	repaired  = streamDesc("repaired_packets_total", "Packets that were lost and then repaired, in time or not.", "by")
	tooLate   = streamDesc("repaired_late_packets_total", "Packets that were repaired after the buffer had given them up.")
	requested = streamDesc("requested_packets_total", "Packets asked of the sender, with repeats.")
	dropped   = streamDesc("dropped_packets_total", "Packets that came and were not played.", "reason")
	late      = streamDesc("late_frames_total", "Frames that came in the discard region.")
	jitter    = streamDesc("jitter_seconds", "Interarrival jitter (RFC 3550).")
	delay     = streamDesc("buffer_delay_seconds", "How long the fastest frames wait.")
	met       = streamDesc("contract_met", "Whether the contract is being met.")
	concealed = streamDesc("concealed_seconds_total", "Sound invented for packets that were lost or late.")
)

// collect gives the figures of the streams that are sending.
func (s *Server) collect(out httpd.Samples) {
	report, hex := s.latest(), func(ssrc uint32) string { return fmt.Sprintf("%08x", ssrc) }
	status := s.cfg.Hub.Status()
	out.Gauge(viewers, float64(status.Viewers))
	out.Counter(unsent, float64(status.Skipped.JPEG), "jpeg")
	out.Counter(unsent, float64(status.Skipped.WebRTC), "webrtc")
	for reason, n := range map[string]int{
		"malformed": report.Skipped.Malformed, "stun": report.Skipped.STUN, "over_stream_limit": report.Skipped.OverLimit, "socket_overflow": report.Skipped.SocketOverflow,
		"lone": report.Skipped.Lone, "unauthentic": report.Skipped.Unauthentic, "spare_repairs": report.Skipped.SpareRepairs,
	} {
		out.Counter(skipped, float64(n), reason)
	}
	streams := slices.DeleteFunc(slices.Clone(report.Streams), func(r receiver.StreamReport) bool { return !r.Sending })
	for _, r := range streams {
		ssrc := hex(r.SSRC)
		out.Gauge(info, 1, ssrc, r.Address, string(r.Kind), string(r.Codec), r.Source, r.CNAME, string(r.Alignment))
		out.Counter(packets, float64(r.Packets), ssrc, r.Address)
		out.Gauge(lost, float64(r.Lost), ssrc, r.Address)
		for reason, n := range map[string]int{"late": r.Late, "duplicate": r.Duplicates, "incomplete": r.Incomplete, "overflow": r.Overflow, "stray": r.Stray} {
			out.Counter(dropped, float64(n), ssrc, r.Address, reason)
		}
		for _, means := range r.RepairedBy.All() {
			out.Counter(repaired, float64(means.Packets), ssrc, r.Address, means.Name)
		}
		out.Counter(tooLate, float64(r.RepairedLate), ssrc, r.Address)
		out.Counter(requested, float64(r.Requested), ssrc, r.Address)
		out.Counter(late, float64(r.LateFrames), ssrc, r.Address)
		out.Gauge(jitter, r.Jitter/1000, ssrc, r.Address)
		out.Gauge(delay, r.Delay/1000, ssrc, r.Address)
		if out.Flag(met, r.Contract == playout.Met, ssrc, r.Address); r.Sound != nil {
			out.Counter(concealed, r.Sound.Concealed/1000, ssrc, r.Address)
		}
	}
	for _, pair := range report.Sync {
		if slices.ContainsFunc(streams, func(r receiver.StreamReport) bool { return r.SSRC == pair.Video }) {
			out.Gauge(skew, pair.Arrival.Recent/1000, hex(pair.Audio), hex(pair.Video), "arrival")
			out.Gauge(skew, pair.Playout.Recent/1000, hex(pair.Audio), hex(pair.Video), "playout")
		}
	}
}
