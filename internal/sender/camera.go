package sender

import (
	"context"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/session/rtsp"
)

// forwardCamera is [Run] for an RTSP URL. The camera's packets go on as they come.
func forwardCamera(ctx context.Context, cfg Config) ([]Result, error) {
	camera, err := rtsp.Open(ctx, cfg.Input, cfg.RTSP)
	if err != nil {
		return nil, err
	}
	defer camera.Close()
	if ready := cfg.Ready; ready != nil {
		cfg.Ready = func(plan Plan) error {
			plan.Session.Title = camera.String()
			return ready(plan)
		}
	}
	forwarder, err := NewForwarder(cfg, camera.Formats())
	if err != nil {
		return nil, err
	}
	if cfg.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, cfg.Duration)
		defer cancel()
	}
	var tracks cameraTracks
	programme := forwarder.Start()
	for _, f := range camera.Formats() {
		tracks = append(tracks, programme.Track(f.Codec))
	}
	err = camera.Play(ctx, tracks)
	return forwarder.Close(), err
}

// cameraTracks is an [rtsp.Sink]. A track is nil if the camera gives its audio and its video one codec.
type cameraTracks []*ForwardedTrack

func (c cameraTracks) Packet(track int, p *rtp.Packet) {
	if t := c[track]; t != nil {
		t.WriteRTP(p)
	}
}

func (c cameraTracks) Report(track int, sr *rtcp.SenderReport) {
	if t := c[track]; t != nil {
		t.WriteReport(sr)
	}
}
