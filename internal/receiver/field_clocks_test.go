package receiver

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/intermedia"
)

// ntp returns a step in NTP time.
func ntp(d time.Duration) uint64 { return uint64(int64(d.Seconds() * (1 << 32))) }

func TestNumbersWrapWithReordering(t *testing.T) {
	const wrapAt = 4 * sec
	feeds := []*feed{microphone(), camera()}
	for i, s := range feeds {
		s.seq, s.origin = -uint16(int(wrapAt/s.period)*(i+1)), -uint32(int(wrapAt/sec)*s.format.ClockRate)
		s.detour = func(at time.Duration) time.Duration {
			if at == wrapAt-s.period {
				return s.period + 2*s.jitter
			}
			return 0
		}
	}
	f := newField(t, feeds...)
	f.cfg.Playout.MinDelay = 55 * ms // enough to wait for what is overtaken
	f.run(8*sec).wantPlaying(2*sec, 8*sec)
	for _, got := range f.Report().Streams {
		if got.Reordered == 0 || got.Lost != 0 || got.Jumps+got.Late+got.Stray+got.Incomplete != 0 {
			t.Errorf("%+v", got)
		}
	}
}

func TestAStrayPacketMovesNothing(t *testing.T) {
	plain := newField(t, microphone(), camera()).run(6 * sec)
	for name, off := range map[string]rtp.Header{
		"number": {SequenceNumber: 9000}, "timestamp": {Timestamp: 1 << 30}, "both": {SequenceNumber: 40000, Timestamp: 3 << 30},
	} {
		t.Run(name, func(t *testing.T) {
			f := newField(t, microphone(), camera()).run(3 * sec)
			for _, s := range f.feeds {
				f.inFlight.addPacket(s.session, 3*sec, rtp.Header{
					SSRC: s.ssrc, PayloadType: s.format.PayloadType, Marker: true,
					SequenceNumber: s.seq + off.SequenceNumber, Timestamp: s.timestamp(3*sec) + off.Timestamp,
				}, 160)
			}
			if f.run(6 * sec); !slices.Equal(f.mix, plain.mix) || !slices.Equal(f.pictures, plain.pictures) {
				t.Error("the sound or the pictures differ from those without it")
			}
			for _, got := range f.Report().Streams {
				if got.Stray != 1 || got.Jumps != 0 || got.Lost != 0 {
					t.Errorf("%+v", got)
				}
			}
		})
	}
}

func TestTimestampsJumpByHours(t *testing.T) {
	const jumpAt = 5 * sec
	for _, hours := range [][2]int{{3, 0}, {-3, 2}, {0, -3}} {
		for _, reports := range []bool{true, false} {
			t.Run(fmt.Sprintf("%v reports=%v", hours, reports), func(t *testing.T) {
				feeds := []*feed{microphone(), camera()}
				for i, s := range feeds {
					jump := uint32(hours[i] * 3600 * s.format.ClockRate)
					s.send = func(at time.Duration, p *rtp.Packet) bool {
						if at >= jumpAt {
							p.Timestamp += jump
						}
						return true
					}
					s.report = func(at time.Duration, sr *rtcp.SenderReport) bool {
						if at >= jumpAt {
							sr.RTPTime += jump
						}
						return reports || at < jumpAt
					}
				}
				f := newField(t, feeds...).run(12 * sec)
				f.wantPlaying(2*sec, 12*sec)
				for i, s := range feeds {
					if got := f.figures(s.ssrc); (got.Jumps == 1) != (hours[i] != 0) || got.Lost != 0 || got.Alignment != intermedia.ByReports {
						t.Errorf("%+v", got)
					}
				}
			})
		}
	}
}

func TestSequenceNumbersJumpBack(t *testing.T) {
	for _, back := range []uint16{50, 1000, 20000} {
		t.Run(fmt.Sprint(back), func(t *testing.T) {
			mic, cam := microphone(), camera()
			f := newField(t, mic, cam).run(5 * sec)
			mic.seq, cam.seq = mic.seq-back, cam.seq-back
			f.run(12*sec).wantPlaying(6*sec, 12*sec)
			if a, v := f.figures(1), f.figures(2); a.Jumps != 1 || v.Jumps != 1 {
				t.Errorf("%+v\n%+v", a, v)
			}
		})
	}
}

// restart ends a feed without a BYE, and returns its successor.
func restart(old *feed, at, pause time.Duration, cname string) *feed {
	s := *old
	old.stop = at
	s.ssrc, s.cname, s.start, s.seq, s.origin, s.firstReport = old.ssrc+10, cname, at+pause, 777, 123456789, 0
	return &s
}

func TestSenderRestartsWithNewSSRCs(t *testing.T) {
	// The pauses fall either side of the second for which a silent stream counts as sending.
	for _, pause := range []time.Duration{0, 940 * ms, 3 * sec} {
		for _, cnames := range [][2]string{{"a", "a"}, {"a", "b"}, {"", ""}} {
			t.Run(fmt.Sprint(pause, cnames), func(t *testing.T) {
				mic, cam := microphone(), camera()
				mic.cname, cam.cname = cnames[0], cnames[0]
				mic2, cam2 := restart(mic, 3*sec, pause, cnames[1]), restart(cam, 3*sec, pause, cnames[1])
				cam2.start += 60 * ms
				f := newField(t, mic, cam, mic2, cam2).run(7*sec + pause)
				f.wantPlaying(cam2.start+sec, 7*sec+pause)
				if got := f.Report().Streams; len(got) != 4 || got[0].Sending || got[1].Sending {
					t.Errorf("%+v", got)
				}
			})
		}
	}
}

func TestSenderWithoutRTCPRestartsWithNewSSRCs(t *testing.T) {
	type outage struct{ at, pause time.Duration }
	for name, outages := range map[string][2]outage{
		"together":            {{3 * sec, 0}, {3 * sec, 0}},
		"the picture slowly":  {{3 * sec, 0}, {3 * sec, 500 * ms}},
		"the sound slowly":    {{3 * sec, 1200 * ms}, {3 * sec, 900 * ms}},
		"one after the other": {{3 * sec, 1100 * ms}, {4 * sec, 100 * ms}},
		"only the sound":      {{3 * sec, 100 * ms}, {time.Hour, 0}},
		"only the picture":    {{time.Hour, 0}, {3 * sec, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			mic, cam := microphone(), camera()
			mic.report = func(time.Duration, *rtcp.SenderReport) bool { return false }
			// The paths are as fast as each other, and the sound has to wait for the picture's jitter.
			cam.report, cam.delay, cam.jitter = mic.report, mic.delay, 50*ms
			mic2, cam2 := restart(mic, outages[0].at, outages[0].pause, ""), restart(cam, outages[1].at, outages[1].pause, "")
			newField(t, mic, cam, mic2, cam2).run(12*sec).wantPlaying(6*sec, 12*sec)
		})
	}
}

func TestOneStreamRestartsWithANewSSRC(t *testing.T) {
	for i, name := range []string{"sound", "picture"} {
		t.Run(name, func(t *testing.T) {
			feeds := []*feed{microphone(), camera()}
			f := newField(t, append(feeds, restart(feeds[i], 3*sec, 100*ms, "a"))...).run(10 * sec)
			f.wantPlaying(4100*ms, 10*sec)
			if f.run(4*sec + streamTimeout); len(f.streams) != 2 || len(f.programmes) != 1 {
				t.Errorf("%d streams in %d programmes are kept", len(f.streams), len(f.programmes))
			}
		})
	}
}

func TestCaptureStallsWithContinuousTimestamps(t *testing.T) {
	for _, stall := range []time.Duration{100 * ms, 1900 * ms, 5 * sec} {
		for name, stalled := range map[string][]int{"sound": {0}, "picture": {1}, "both": {0, 1}} {
			t.Run(fmt.Sprint(name, stall), func(t *testing.T) {
				feeds := []*feed{microphone(), camera()}
				for _, i := range stalled {
					feeds[i].stallAt, feeds[i].stall = 5*sec, stall
				}
				// It takes two reports to tell a stall from an outlier.
				back := 5*sec + stall + 2*feeds[0].reportEvery + sec
				newField(t, feeds...).run(back+4*sec).wantPlaying(back, back+4*sec)
			})
		}
	}
}

func TestReportsThatAreLateOrWrong(t *testing.T) {
	outlier := func(when time.Duration, ntpStep uint64, rtpStep uint32) func(*feed) {
		return func(s *feed) {
			s.report = func(at time.Duration, sr *rtcp.SenderReport) bool {
				if at == when {
					sr.NTPTime, sr.RTPTime = sr.NTPTime+ntpStep, sr.RTPTime+rtpStep
				}
				return true
			}
		}
	}
	for name, tc := range map[string]struct {
		fault    func(*feed)
		inSync   time.Duration
		rejected int
	}{
		"the first comes late":   {func(s *feed) { s.firstReport = 6 * sec }, 7 * sec, 0},
		"all are held up":        {func(s *feed) { s.reportDelay = 3 * sec }, 4 * sec, 0},
		"a wall time is off":     {outlier(6*sec, ntp(700*ms), 0), 2 * sec, 1},
		"a timestamp is wild":    {outlier(6*sec, 0, 1<<30), 2 * sec, 1},
		"the second is off":      {outlier(2*sec, ntp(-700*ms), 0), 2 * sec, 1},
		"the first is hours off": {outlier(0, ntp(5*time.Hour), 0), 5 * sec, 0},
	} {
		t.Run(name, func(t *testing.T) {
			mic := microphone()
			tc.fault(mic)
			f := newField(t, mic, camera()).run(12 * sec)
			f.wantFlow("sound", f.sounds, sec, 2*sec, usualDelay)
			f.wantPlaying(tc.inSync, 12*sec)
			if got := f.figures(1); got.Alignment != intermedia.ByReports || got.RejectedReports != tc.rejected {
				t.Errorf("%+v", got)
			}
		})
	}
}

func TestWithoutUsableReportsStreamsAlignByArrival(t *testing.T) {
	for name, sent := range map[string]bool{"none": false, "all zero": true} {
		t.Run(name, func(t *testing.T) {
			mic, cam := microphone(), camera()
			mic.report = func(_ time.Duration, sr *rtcp.SenderReport) bool {
				sr.NTPTime, sr.RTPTime = 0, 0
				return sent
			}
			cam.report, cam.delay = mic.report, mic.delay
			f := newField(t, mic, cam).run(8 * sec)
			f.wantPlaying(sec, 8*sec)
			for _, got := range f.Report().Streams {
				if got.Alignment != intermedia.ByArrival || got.RejectedReports != got.Reports || (got.Reports > 0) != sent {
					t.Errorf("%+v", got)
				}
			}
		})
	}
}

func TestSendersWallClockSteps(t *testing.T) {
	for _, step := range []time.Duration{60 * ms, -2500 * ms, time.Hour} {
		// Either stream may be the first to report it, and the other may report far less often.
		for _, tc := range []struct{ at, cameraEvery time.Duration }{{5 * sec, 2 * sec}, {4100 * ms, 2 * sec}, {3 * sec, 5 * sec}} {
			t.Run(fmt.Sprint(step, tc), func(t *testing.T) {
				mic, cam := microphone(), camera()
				mic.report = func(at time.Duration, sr *rtcp.SenderReport) bool {
					if at >= tc.at {
						sr.NTPTime += ntp(step)
					}
					return true
				}
				cam.report, cam.reportEvery = mic.report, tc.cameraEvery
				f := newField(t, mic, cam).run(12 * sec)
				f.wantPlaying(2*sec, 12*sec)
				for _, got := range f.Report().Streams {
					if got.Alignment != intermedia.ByReports || got.RejectedReports != 0 {
						t.Errorf("%+v", got)
					}
				}
			})
		}
	}
}

func TestSendersWallClockStepsAfterItsFirstReports(t *testing.T) {
	mic, cam := microphone(), camera()
	mic.report = func(at time.Duration, sr *rtcp.SenderReport) bool {
		if at >= sec {
			sr.NTPTime += ntp(sec)
		}
		return true
	}
	cam.report, cam.reportEvery = mic.report, 5*sec
	newField(t, mic, cam).run(12*sec).wantPlaying(2*sec, 12*sec)
}

func TestOneReportEndsAStallThatThePacketsShow(t *testing.T) {
	mic, cam := microphone(), camera()
	mic.stallAt, mic.stall, cam.stallAt, cam.stall = 3*sec, sec, 3*sec, sec
	mic.reportEvery, cam.reportEvery = 5*sec, time.Minute
	newField(t, mic, cam).run(12*sec).wantPlaying(6*sec, 12*sec)
}

// TestClocksThatDriftApart runs for 24 simulated hours if AVSYNC_LONG is set.
func TestClocksThatDriftApart(t *testing.T) {
	length := time.Minute
	if os.Getenv("AVSYNC_LONG") != "" {
		length = 24 * time.Hour
	}
	for ppm, length := range map[[2]float64]time.Duration{{15, -500}: length, {500, -500}: time.Minute, {-500, 500}: time.Minute} {
		t.Run(fmt.Sprint(ppm), func(t *testing.T) {
			mic, cam := microphone(), camera()
			mic.drift, cam.drift = ppm[0]/1e6, ppm[1]/1e6
			mic.reportEvery, cam.reportEvery = 5*sec, 5*sec
			f := newField(t, mic, cam)
			for from, to := 2*sec, time.Minute; to <= length && !t.Failed(); from, to = to, to+time.Minute {
				f.run(to)
				f.wantFlow("sound", f.sounds, from, to, usualDelay)
				f.wantFlow("picture", f.pictures, from, to, usualDelay)
				f.wantSync(from, to)
				f.sounds, f.pictures, f.mix = between(f.sounds, to-sec, to+sec), between(f.pictures, to, to+sec), f.mix[:0]
			}
			if got := f.figures(1); got.Late != 0 || got.Sound.Concealed != 0 || got.Sound.Cut != 0 || got.Jumps != 0 {
				t.Errorf("%+v, %+v", got, got.Sound)
			}
		})
	}
}

func TestNoSkewIsClaimedFromReportsThatWereGivenUp(t *testing.T) {
	mic := microphone()
	mic.report = func(at time.Duration, sr *rtcp.SenderReport) bool {
		sr.RTPTime = mic.origin
		return at > 0
	}
	f := newField(t, mic, camera()).run(20 * sec)
	f.wantFlow("picture", f.pictures, 10*sec, 20*sec, usualDelay)
	if report := f.Report(); len(report.Sync) > 0 || report.Streams[0].Alignment != intermedia.ByArrival {
		t.Errorf("%+v", report)
	}
}
