package ingest

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/cmd/internal/rtc"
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
	codecs map[media.Kind]media.Codec
	tracks chan remote
}

func newPublisher(host *rtc.Host, formats []media.Format) (_ *publisher, err error) {
	p := &publisher{codecs: map[media.Kind]media.Codec{}, tracks: make(chan remote, len(formats))}
	for _, f := range formats {
		p.codecs[f.Kind] = f.Codec
	}
	p.pc, err = host.Ingest(func(track *webrtc.TrackRemote, reports *webrtc.RTPReceiver) {
		select {
		case p.tracks <- remote{track, reports}:
		default:
		}
	}, p.codecs[media.Audio], p.codecs[media.Video])
	return p, err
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
			out := programme.Track(p.codecs[media.Kind(r.track.Kind().String())])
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
