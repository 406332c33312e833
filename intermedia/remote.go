package intermedia

import (
	"errors"
	"io"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

// RemoteTrack is a TrackRemote of pion/webrtc, v3 or v4. A is its attributes, which are not used.
type RemoteTrack[A ~map[any]any] interface {
	ReadRTP() (*rtp.Packet, A, error)
}

// RemoteReports is the RTPReceiver of such a track.
type RemoteReports[A ~map[any]any] interface {
	ReadRTCP() ([]rtcp.Packet, A, error)
}

// AddRemote adds a pion track to a player, with the sender reports that keep it
// in step. It reads both until the connection ends, and then closes the track
// that it returns. Set cfg.ClockRate from the codec, or that is measured.
func AddRemote[A ~map[any]any](p *Player, remote RemoteTrack[A], reports RemoteReports[A], cfg playout.Config) (*Track, error) {
	t, err := p.AddTrack(cfg)
	if err != nil {
		return nil, err
	}
	go func() {
		defer t.Close()
		pump(remote.ReadRTP, t.WriteRTP)
	}()
	go pump(reports.ReadRTCP, t.WriteRTCP)
	return t, nil
}

// pump copies until reading has ended. pion gives an error for one bad packet
// too, so any but the usual ones of a closed track must come many times in a row.
func pump[T *rtp.Packet | []rtcp.Packet, A ~map[any]any](read func() (T, A, error), write func(T) error) {
	const patience = 100
	for failures := 0; failures < patience; {
		switch v, _, err := read(); {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrClosedPipe):
			return
		case err != nil:
			failures++
		case write(v) != nil:
			return
		default:
			failures = 0
		}
	}
}
