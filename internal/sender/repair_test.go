package sender

import (
	"fmt"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/srtp"
)

var (
	toGroup = netip.MustParseAddrPort("233.252.0.1:5004")
	toHost  = netip.MustParseAddrPort("192.0.2.2:5004")
)

func TestAHundredReceiversAreRepaired(t *testing.T) {
	const rtcpShare, receiversShare = 0.05, 0.05 * 0.75 // RFC 3550, 6.2
	seeds, duration, bitrate := 1, 8*time.Second, 1_000_000
	long := os.Getenv("AVSYNC_LONG") != ""
	if long {
		seeds, duration, bitrate = 3, time.Minute, 3_000_000
	}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			v := venue{Config: Config{To: toGroup, Duration: duration}, receivers: 100, loss: 0.02, bitrate: bitrate, seed: seed}
			worst := v.run(t)
			var delay, silence float64
			for _, s := range v.seats {
				sound := s.figures(media.Audio)
				delay += s.figures(media.Video).Delay / float64(v.receivers)
				silence += float64(sound.Lost+int64(sound.RepairedLate)) / float64(v.pacer.tracks[0].Packets) / float64(v.receivers)
			}
			t.Logf("the worst receiver has %.2f%% of the pictures intact; on average the buffer holds %.0f ms, and %.2f%% of the sound is missed", 100*worst, delay, 100*silence)
			for _, s := range v.seats {
				if 100*s.intact < 99*int(duration/picturePeriod) {
					t.Errorf("%v has %d pictures intact: %+v", s.addr, s.intact, s.Report().Streams)
				}
			}
			for i, track := range v.pacer.tracks {
				share := float64(v.feedback[i]) / float64(v.media[i])
				t.Logf("%s: feedback is %.2f%% of the stream, and repairs %.0f%%: %+v", track.format.Kind, 100*share, 100*float64(v.repairs[i])/float64(v.media[i]), track.repairer.repairs())
			}
			// An audience that joins all at once reports faster for some seconds (RFC 3550, 6.3), which shows beside a stream as thin as the sound.
			if float64(v.feedback[0]+v.feedback[1]) > receiversShare*float64(v.media[0]+v.media[1]) ||
				long && float64(v.feedback[0]) > rtcpShare*float64(v.media[0]) {
				t.Error("feedback is over its share")
			}
		})
	}
}

func TestEachWayOfRepairing(t *testing.T) {
	key, err := srtp.ParseKey("MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5")
	if err != nil {
		t.Fatal(err)
	}
	matrix := fec.Matrix{Columns: 5, Rows: 5}
	for name, v := range map[string]venue{
		"unicast":            {Config: Config{To: toHost}, receivers: 1, loss: 0.05},
		"a few on a group":   {Config: Config{To: toGroup}, receivers: 3, loss: 0.03},
		"isolated receivers": {Config: Config{To: toGroup}, receivers: 5, loss: 0.02, apart: true},
		"the first packets":  {Config: Config{To: toGroup}, receivers: 2, headless: 3},
		"one way":            {Config: Config{To: toHost, FEC: matrix}, receivers: 1, loss: 0.01, oneWay: true},
	} {
		for cipher, key := range map[string]*srtp.Key{"plain": nil, "SRTP": &key} {
			t.Run(name+"/"+cipher, func(t *testing.T) {
				v := v
				v.Duration, v.bitrate, v.key = 10*time.Second, 1e6, key
				worst, got := v.run(t), v.seats[0].figures(media.Video)
				if worst < 0.99 || got.Repaired == 0 || (got.RepairedBy.FEC > 0) != v.oneWay || (got.RepairedBy.RTX > 0) == v.oneWay {
					t.Errorf("%.1f%% intact: %+v", 100*worst, got)
				}
			})
		}
	}
}

func TestASenderThatDoesNotAnswerIsNotAsked(t *testing.T) {
	v := venue{Config: Config{To: toGroup, Duration: 6 * time.Second, NoRetransmission: true}, receivers: 1, loss: 0.02, bitrate: 1e6}
	if worst, got := v.run(t), v.seats[0].figures(media.Video); worst > 0.8 || got.Lost == 0 || got.Requested+got.Repaired > 0 {
		t.Errorf("%.1f%% intact: %+v", 100*worst, got)
	}
}

func TestACleanPathPaysNothing(t *testing.T) {
	v := venue{Config: Config{To: toGroup, Duration: 4 * time.Second}, receivers: 2, bitrate: 1e6}
	if worst, got := v.run(t), v.seats[0].figures(media.Video); worst < 1 || got.Requested > 0 || v.repairs != [2]int{} {
		t.Errorf("%.1f%% intact, with %v bytes of repairs: %+v", 100*worst, v.repairs, got)
	}
}
