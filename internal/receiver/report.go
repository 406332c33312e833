package receiver

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/receiver/diagnosis"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

// Report is what has been received and played so far. Users keep its JSON, so
// fields may be added but not changed. docs/receive.md describes each.
type Report struct {
	Version  int            `json:"version"`
	Duration float64        `json:"duration_s"`
	Streams  []StreamReport `json:"streams"`
	Sync     []SyncReport   `json:"sync"`
	Skipped  Skipped        `json:"skipped"`
	Rooms    []RoomReport   `json:"rooms,omitempty"`
}

// StreamReport describes one stream.
type StreamReport struct {
	SSRC        uint32      `json:"ssrc"`
	Kind        media.Kind  `json:"kind"`
	Codec       media.Codec `json:"codec"`
	PayloadType uint8       `json:"payload_type"`
	ClockRate   int         `json:"clock_rate"`
	Address     string      `json:"address"`
	Source      string      `json:"source"`
	CNAME       string      `json:"cname"`
	Sending     bool        `json:"sending"`
	// Encrypted is set for SRTP that we have no key to, which is only measured.
	Encrypted bool `json:"encrypted"`

	Packets    int64 `json:"packets"`
	Lost       int64 `json:"lost"`
	Reordered  int64 `json:"reordered"`
	Played     int   `json:"played"`
	Buffered   int   `json:"buffered"`
	Late       int   `json:"late"`
	Duplicates int   `json:"duplicates"`
	Incomplete int   `json:"incomplete"`
	Overflow   int   `json:"overflow"`
	Stray      int   `json:"stray"`
	Padding    int   `json:"padding"`

	Repaired     int        `json:"repaired"`
	RepairedLate int        `json:"repaired_late"`
	RepairedBy   RepairedBy `json:"repaired_by"`
	Requested    int        `json:"requested"`

	Frames      int `json:"frames"`
	LateFrames  int `json:"late_frames"`
	Undecodable int `json:"undecodable_frames"`
	Jumps       int `json:"jumps"`

	Jitter           float64         `json:"jitter_ms"`
	MaxJitter        float64         `json:"max_jitter_ms"`
	ArrivalVariation Percentiles     `json:"arrival_variation_ms"`
	PlayoutVariation Percentiles     `json:"playout_variation_ms"`
	Delay            float64         `json:"buffer_delay_ms"`
	Contract         playout.Verdict `json:"contract"`

	Alignment       intermedia.Alignment `json:"aligned_by"`
	Reports         int                  `json:"sender_reports"`
	RejectedReports int                  `json:"rejected_sender_reports"`

	Verdict  diagnosis.Verdict `json:"verdict"`
	Unplayed []Unplayed        `json:"unplayed"`

	Sound *SoundReport `json:"sound,omitempty"`

	started time.Time
}

// RepairedBy counts the packets that were repaired, in time or not, by each means.
type RepairedBy struct {
	Relay int `json:"relay"`
	RTX   int `json:"rtx"`
	RED   int `json:"red"`
	FEC   int `json:"fec"`
}

// Means is a way of repairing, by its name in the report, and how many packets it repaired.
type Means struct {
	Name    string
	Packets int
}

// All returns every means.
func (r RepairedBy) All() []Means {
	return []Means{{"relay", r.Relay}, {"rtx", r.RTX}, {"red", r.RED}, {"fec", r.FEC}}
}

// SoundReport says what was done to a stream's sound, in milliseconds.
type SoundReport struct {
	Concealed float64 `json:"concealed_ms"`
	Recovered float64 `json:"recovered_ms"`
	Comfort   float64 `json:"comfort_noise_ms"`
	Underruns int     `json:"underruns"`
	Added     float64 `json:"added_ms"`
	Removed   float64 `json:"removed_ms"`
	Cut       float64 `json:"cut_ms"`
	Drift     float64 `json:"drift_ppm"`
	Latency   float64 `json:"output_latency_ms"`
}

// Percentiles is delay variation in milliseconds.
type Percentiles struct {
	P50 float64 `json:"p50"`
	P95 float64 `json:"p95"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

// SyncReport says how much later one sender's picture was than its sound.
type SyncReport struct {
	Audio   uint32 `json:"audio_ssrc"`
	Video   uint32 `json:"video_ssrc"`
	Arrival Skew   `json:"arrival_skew_ms"`
	Playout Skew   `json:"playout_skew_ms"`
}

// Skew sums up a skew in milliseconds.
type Skew struct {
	Mean      float64 `json:"mean"`
	Deviation float64 `json:"deviation"`
	Worst     float64 `json:"worst"`
	Recent    float64 `json:"recent"`
}

// Skipped counts the datagrams that reached no stream.
type Skipped struct {
	Malformed      int `json:"malformed"`
	STUN           int `json:"stun"`
	OverLimit      int `json:"over_stream_limit"`
	SocketOverflow int `json:"socket_overflow"`
	Lone           int `json:"lone"`
	Unauthentic    int `json:"unauthentic"`
	SpareRepairs   int `json:"spare_repairs"`
}

// Report returns the figures so far, with streams in the order that they started.
func (r *Receiver) Report() Report {
	report := Report{
		Version:  1,
		Duration: round(r.now.Sub(r.start).Seconds()),
		Streams:  append([]StreamReport{}, r.ended...),
		Sync:     append([]SyncReport{}, r.skews...),
		Skipped:  r.skipped,
		Rooms:    r.rooms(),
	}
	for _, s := range r.streams {
		report.Streams = append(report.Streams, s.report(r.now))
	}
	slices.SortStableFunc(report.Streams, func(a, b StreamReport) int { return a.started.Compare(b.started) })
	for _, p := range r.programmes {
		report.Sync = p.appendReport(report.Sync)
	}
	return report
}

func (s *stream) report(now time.Time) StreamReport {
	network, buffer, status := s.meter.Stats(), s.buffer.Stats(), s.member.Status()
	by := s.repairs.by
	report := StreamReport{
		SSRC: s.ssrc, Kind: cmp.Or(s.format.Kind, "unknown"), Codec: cmp.Or(s.format.Codec, "unknown"),
		PayloadType: s.format.PayloadType, ClockRate: buffer.ClockRate,
		Address: s.session.Addr.String(), Source: s.from.String(), CNAME: s.cname, Sending: s.sending(now), Encrypted: s.encrypted,

		Packets: int64(buffer.Packets), Lost: network.Lost, Reordered: network.Reordered,
		Played: buffer.Played, Buffered: buffer.Buffered,
		Late: buffer.Dropped.Late, Duplicates: buffer.Dropped.Duplicate, Incomplete: buffer.Dropped.Incomplete,
		Overflow: buffer.Dropped.Overflow, Stray: buffer.Dropped.Stray, Padding: buffer.Dropped.Padding,

		Repaired: by[byRelay] + by[byRTX] + by[byRED] + by[byFEC] - s.repairs.tooLate, RepairedLate: s.repairs.tooLate,
		RepairedBy: RepairedBy{Relay: by[byRelay], RTX: by[byRTX], RED: by[byRED], FEC: by[byFEC]}, Requested: s.requests.packets,

		Frames: buffer.Frames, LateFrames: buffer.LateFrames, Undecodable: s.undecodable, Jumps: buffer.Jumps,

		Jitter: round(millis(network.Jitter)), MaxJitter: round(millis(network.MaxJitter)),
		ArrivalVariation: percentiles(network.Variation), PlayoutVariation: percentiles(s.variation.Percentiles()),
		Delay: round(millis(buffer.Delay)), Contract: buffer.Contract,

		Alignment: status.Alignment, RejectedReports: status.Rejected,
		started: s.started,
	}
	if report.Reports = max(status.Reports-s.clockReports, 0); s.lastReport == nil && status.Alignment == intermedia.ByReports {
		if report.Alignment = ByMediaClock; s.session.MediaClock == nil {
			report.Alignment = ByCaptureTimes
		}
	}
	if s.sound != nil {
		sound := s.sound.Stats()
		report.Undecodable += sound.Undecodable + sound.Skipped
		report.Sound = &SoundReport{
			Concealed: round(millis(sound.Concealed)), Recovered: round(millis(sound.Recovered)), Comfort: round(millis(sound.Comfort)), Underruns: sound.Underruns,
			Added: round(millis(sound.Added)), Removed: round(millis(sound.Removed)), Cut: round(millis(sound.Cut)),
			Drift: round(1e6 * sound.Drift), Latency: round(millis(sound.Latency)),
		}
	}
	report.Verdict = s.diagnose(&report)
	report.Unplayed = s.unplayed(&report)
	return report
}

func percentiles(p transport.Percentiles) Percentiles {
	return Percentiles{round(millis(p.P50)), round(millis(p.P95)), round(millis(p.P99)), round(millis(p.Max))}
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func round(v float64) float64 { return math.Round(v*1000) / 1000 }
