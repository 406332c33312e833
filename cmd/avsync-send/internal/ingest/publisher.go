package ingest

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/sender"
)

// keyInterval is how often a key frame is asked for, on behalf of receivers that join and cannot ask.
const keyInterval = 2 * time.Second

type remote struct {
	track   *webrtc.TrackRemote
	reports *webrtc.RTPReceiver
}

type publisher struct {
	pc     *webrtc.PeerConnection
	tracks chan remote
}

func newPublisher(pc *webrtc.PeerConnection) *publisher {
	p := &publisher{pc, make(chan remote, 2)}
	pc.OnTrack(func(track *webrtc.TrackRemote, reports *webrtc.RTPReceiver) {
		select {
		case p.tracks <- remote{track, reports}:
		default:
		}
	})
	return p
}

func (p *publisher) run(ctx context.Context, forward *sender.Forwarder) {
	var readers sync.WaitGroup
	programme := forward.Start()
	defer func() {
		_ = p.pc.Close()
		readers.Wait()
		programme.End()
	}()
	ticker := time.NewTicker(keyInterval)
	defer ticker.Stop()
	var picture []rtcp.Packet
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case r := <-p.tracks:
			_, name, _ := strings.Cut(r.track.Codec().MimeType, "/")
			out := programme.Track(media.Codec(strings.ToUpper(name)))
			if out == nil {
				continue
			}
			readers.Go(func() { p.copyPackets(r, out) })
			readers.Go(func() { p.copyReports(r, out) })
			if r.track.Kind() == webrtc.RTPCodecTypeVideo {
				picture = []rtcp.Packet{&rtcp.PictureLossIndication{MediaSSRC: uint32(r.track.SSRC())}}
			}
		}
		if picture != nil {
			_ = p.pc.WriteRTCP(picture) // a connection that fails ends ctx
		}
	}
}

// ended tells the end of a track from one bad packet.
func (p *publisher) ended(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrClosedPipe) || err != nil && p.pc.ConnectionState() == webrtc.PeerConnectionStateClosed
}

func (p *publisher) copyPackets(r remote, out *sender.ForwardedTrack) {
	for packet, _, err := r.track.ReadRTP(); !p.ended(err); packet, _, err = r.track.ReadRTP() {
		if err == nil {
			out.WriteRTP(packet)
		}
	}
}

func (p *publisher) copyReports(r remote, out *sender.ForwardedTrack) {
	for packets, _, err := r.reports.ReadRTCP(); !p.ended(err); packets, _, err = r.reports.ReadRTCP() {
		for _, packet := range packets {
			if sr, ok := packet.(*rtcp.SenderReport); ok && sr.SSRC == uint32(r.track.SSRC()) {
				out.WriteReport(sr)
			}
		}
	}
}
