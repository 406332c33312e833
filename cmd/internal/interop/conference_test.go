// pion v3.3.6 reads simulcast RTCP without its own lock, at both ends, which the race detector reports.
//go:build !race

package interop

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"runtime/pprof"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/sdp/v3"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/playout"
)

// participant sends sound and three simulcast layers from a pion connection. Each payload ends with
// its capture time. Like a browser in the middle of a call, it makes a key frame only when asked.
type participant struct {
	interceptor.NoOp
	name  string
	ahead time.Duration // of the true time, its clock
	// stamp, if not empty, is the header extension that it sends in place of sender reports.
	stamp string
}

func (p *participant) NewInterceptor(string) (interceptor.Interceptor, error) { return p, nil }

func (p *participant) BindRTCPWriter(next interceptor.RTCPWriter) interceptor.RTCPWriter {
	return interceptor.RTCPWriterFunc(func(packets []rtcp.Packet, a interceptor.Attributes) (int, error) {
		if sr, ok := packets[0].(*rtcp.SenderReport); ok {
			if p.stamp != "" {
				return 0, nil
			}
			sr.NTPTime += uint64(p.ahead/time.Second) << 32
		}
		return next.Write(packets, a)
	})
}

// join calls a peer that gives each track to add, and sends until the test ends. It returns that peer.
func (p *participant) join(r rig, add func(*webrtc.PeerConnection, *webrtc.TrackRemote, *webrtc.RTPReceiver) error) *webrtc.PeerConnection {
	from, to := r.pionPeer(p), r.pionPeer()
	to.OnTrack(func(track *webrtc.TrackRemote, reports *webrtc.RTPReceiver) {
		if err := add(to, track, reports); err != nil {
			r.Error(err)
		}
	})
	var tracks []*webrtc.TrackLocalStaticRTP
	for _, rid := range []string{"", "q", "h", "f"} {
		codec, id := webrtc.MimeTypeVP8, "video"
		if rid == "" {
			codec, id = webrtc.MimeTypePCMU, "audio"
		}
		track, err := webrtc.NewTrackLocalStaticRTP(webrtc.RTPCodecCapability{MimeType: codec}, id, p.name, webrtc.WithRTPStreamID(rid))
		r.check(err)
		tracks = append(tracks, track)
	}
	sound, err := from.AddTrack(tracks[0])
	r.check(err)
	video, err := from.AddTrack(tracks[1])
	r.check(err)
	r.check(video.AddEncoding(tracks[2]))
	r.check(video.AddEncoding(tracks[3]))
	r.call(from, to)
	start := time.Now()
	go p.send(r.Context(), start, tracks[0], sound, "0")
	for _, layer := range tracks[1:] {
		go p.send(r.Context(), start, layer, video, "1")
	}
	return to
}

func (p *participant) send(ctx context.Context, start time.Time, track *webrtc.TrackLocalStaticRTP, sender *webrtc.RTPSender, mid string) {
	const period = 20 * time.Millisecond
	var asked atomic.Bool
	rid, extensions := track.RID(), sender.GetParameters().HeaderExtensions
	go func() {
		for rid != "" {
			packets, _, err := sender.ReadSimulcastRTCP(rid)
			if err != nil {
				return
			}
			if _, ok := packets[0].(*rtcp.PictureLossIndication); ok {
				asked.Store(true)
			}
		}
	}()
	for n := 0; ctx.Err() == nil; n++ {
		at := start.Add(time.Duration(n) * period)
		time.Sleep(time.Until(at))
		packet := &rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: uint16(n), Timestamp: uint32(160 * n)}, Payload: make([]byte, 152)}
		if rid != "" {
			packet.Timestamp, packet.Marker, packet.Payload = uint32(1800*n), true, []byte{0x10, 1, 0, 0, 0x9d, 1, 0x2a, 16, 0, 16, 0}
			if asked.Swap(false) {
				packet.Payload[1] = 0
			}
		}
		packet.Payload = binary.BigEndian.AppendUint64(packet.Payload, uint64(at.Add(p.ahead).UnixNano()))
		captured, _ := rtp.NewAbsCaptureTimeExtension(at.Add(p.ahead)).Marshal()
		values := map[string][]byte{sdp.SDESMidURI: []byte(mid), sdp.SDESRTPStreamIDURI: []byte(rid), p.stamp: captured}
		for _, e := range extensions {
			if v := values[e.URI]; len(v) > 0 {
				_ = packet.SetExtension(uint8(e.ID), v)
			}
		}
		_ = track.WriteRTP(packet)
	}
}

func TestAConferenceOfSimulcastPeers(t *testing.T) {
	r := newRig(t)
	receiver, err := avsync.NewReceiver(avsync.Config{})
	r.check(err)
	defer func() { r.check(receiver.Close()) }()
	participants := []*participant{{name: "ann"}, {name: "bob", ahead: 2 * time.Second}, {name: "cy", stamp: absCaptureTime}, {name: "di", stamp: ntp64}}
	var connections []*webrtc.PeerConnection
	for _, p := range participants {
		connections = append(connections, p.join(r, func(pc *webrtc.PeerConnection, track *webrtc.TrackRemote, reports *webrtc.RTPReceiver) error {
			return avsync.AddTrack(receiver, pc, track, reports)
		}))
	}

	// Every track must come to be decodable, with its capture times, and not held back by another's clock.
	const enough = 50
	good, latest := map[string]int{}, map[string]string{}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for settled := 0; settled < 4*len(participants); {
		f, err := receiver.ReadFrame(ctx)
		if err != nil {
			t.Fatalf("%v; the good frames are %v, and the last %q", err, good, latest)
		}
		p := participants[slices.IndexFunc(participants, func(p *participant) bool { return p.name == f.Participant })]
		track, captured := p.name+"/"+f.RID, time.Unix(0, int64(binary.BigEndian.Uint64(f.Data[len(f.Data)-8:])))
		if p.stamp != "" && f.Captured.Sub(captured).Abs() > time.Millisecond {
			t.Fatalf("a frame of %s was captured at %v, and says %v", track, captured, f.Captured)
		}
		wrong, delay := f.Captured.Sub(captured), time.Since(captured)+p.ahead
		latest[track] = fmt.Sprintf("decodable %v, capture time out by %v, delay %v", f.Decodable, wrong, delay)
		if f.Decodable && wrong.Abs() < 500*time.Millisecond && delay < time.Second {
			if good[track]++; good[track] == enough {
				settled++
			}
		}
	}

	for _, pc := range connections {
		r.check(pc.Close())
	}
	r.until("the tracks are no longer read", func() bool {
		var stacks bytes.Buffer
		r.check(pprof.Lookup("goroutine").WriteTo(&stacks, 1))
		return !bytes.Contains(stacks.Bytes(), []byte("avsync.pump"))
	})
}

func TestAPlayerTellsConnectionsApart(t *testing.T) {
	r := newRig(t)
	var player intermedia.Player
	tracks := make(chan *intermedia.Track, 8)
	for _, p := range []*participant{{name: "pion"}, {name: "pion", ahead: 2 * time.Second}} {
		p.join(r, func(_ *webrtc.PeerConnection, remote *webrtc.TrackRemote, reports *webrtc.RTPReceiver) error {
			track, err := intermedia.AddRemote(&player, remote, reports, playout.Config{ClockRate: int(remote.Codec().ClockRate)})
			tracks <- track
			return err
		})
	}
	r.until("every track has come", func() bool { return len(tracks) == cap(tracks) })
	var all []*intermedia.Track
	for range cap(tracks) {
		track := <-tracks
		all = append(all, track)
		r.until("every track has a report", func() bool { _, status := track.Stats(); return status.Reports > 0 })
	}
	for _, track := range all {
		if _, status := track.Stats(); status.Hold > time.Second {
			t.Errorf("a track is held for %v", status.Hold)
		}
	}
}
