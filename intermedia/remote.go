package intermedia

import (
	"errors"
	"io"
	"reflect"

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
//
// As in a browser, the tracks that have one connection and stream id are kept in step. Others, such as
// another participant's, play by a group clock of their own. A simulcast layer gets its own reports.
func AddRemote[A ~map[any]any](p *Player, remote RemoteTrack[A], reports RemoteReports[A], cfg playout.Config) (*Track, error) {
	t, err := p.addTrack(cfg, participantOf(remote, reports))
	if err != nil {
		return nil, err
	}
	go func() {
		defer t.Close()
		pump(remote.ReadRTP, t.WriteRTP)
	}()
	go pump(reportReader(remote, reports), t.WriteRTCP)
	return t, nil
}

// participant tells senders apart. The stream id alone does not, as every copy of a program may choose the same one.
type participant struct {
	transport uintptr // the address of its connection's *webrtc.DTLSTransport, which the track keeps alive
	streamID  string
}

// participantOf uses reflection because naming the type of pion's transport would tie every user to one major version.
func participantOf[A ~map[any]any](remote RemoteTrack[A], reports RemoteReports[A]) (p participant) {
	r, ok := remote.(interface{ StreamID() string })
	if !ok {
		return p
	}
	p.streamID = r.StreamID()
	m := reflect.ValueOf(reports).MethodByName("Transport")
	if m.IsValid() && m.Type().NumIn() == 0 && m.Type().NumOut() == 1 && m.Type().Out(0).Kind() == reflect.Pointer {
		p.transport = m.Call(nil)[0].Pointer()
	}
	return p
}

// reportReader returns the way to read a track's RTCP. With simulcast, pion's ReadRTCP gives only the first layer's.
func reportReader[A ~map[any]any](remote RemoteTrack[A], reports RemoteReports[A]) func() ([]rtcp.Packet, A, error) {
	layer, named := remote.(interface{ RID() string })
	simulcast, layered := reports.(interface {
		ReadSimulcastRTCP(rid string) ([]rtcp.Packet, A, error)
	})
	if !named || !layered || layer.RID() == "" {
		return reports.ReadRTCP
	}
	return func() ([]rtcp.Packet, A, error) { return simulcast.ReadSimulcastRTCP(layer.RID()) }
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
