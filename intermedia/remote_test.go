package intermedia

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/playout"
)

// attributes is as pion defines it.
type attributes map[any]any

// remote is a track of 10 packets and a report, with a bad packet after each good one.
type remote struct{ reads, reports int }

func (r *remote) ReadRTP() (*rtp.Packet, attributes, error) {
	time.Sleep(10 * ms)
	switch r.reads++; {
	case r.reads > 20:
		return nil, nil, io.EOF
	case r.reads%2 == 0:
		return nil, nil, errors.New("a bad packet")
	}
	n := r.reads / 2
	return &rtp.Packet{Header: rtp.Header{SSRC: 1, SequenceNumber: uint16(n), Timestamp: 160 * uint32(n)}, Payload: []byte{0}}, nil, nil
}

func (r *remote) ReadRTCP() ([]rtcp.Packet, attributes, error) {
	if r.reports++; r.reports > 1 {
		return nil, nil, errors.New("an error that never goes away")
	}
	return []rtcp.Packet{&rtcp.SenderReport{SSRC: 1, NTPTime: ntp(0)}}, nil, nil
}

func TestRemoteTrackIsReadToItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // it fails if a goroutine is left
		var player Player
		r := &remote{}
		track, err := AddRemote(&player, r, r, playout.Config{})
		for err == nil {
			_, err = track.ReadFrame(t.Context())
		}
		if stats, status := track.Stats(); !errors.Is(err, io.EOF) || stats.Frames != 10 || status.Reports != 1 {
			t.Errorf("%v, %+v, %+v", err, stats, status)
		}
	})
}

// layer is one layer of a participant's simulcast, whose reports pion gives only to those who name it.
type layer struct {
	remote
	participant string
	connection  *int
	clock       time.Duration // how far its wall clock is ahead
}

func (l *layer) StreamID() string { return l.participant }

func (l *layer) Transport() *int { return l.connection }

func (l *layer) RID() string { return "h" }

func (l *layer) ReadRTCP() ([]rtcp.Packet, attributes, error) { return nil, nil, io.EOF }

func (l *layer) ReadSimulcastRTCP(rid string) ([]rtcp.Packet, attributes, error) {
	if l.reports++; l.reports > 1 || rid != l.RID() {
		return nil, nil, io.EOF
	}
	return []rtcp.Packet{&rtcp.SenderReport{SSRC: 1, NTPTime: ntp(l.clock)}}, nil, nil
}

func TestOnlyOneParticipantsTracksWaitForEachOther(t *testing.T) {
	one, another := new(int), new(int)
	for b, want := range map[*layer]time.Duration{
		{participant: "ann", connection: one}:     sec,
		{participant: "bob", connection: one}:     0,
		{participant: "ann", connection: another}: 0,
	} {
		synctest.Test(t, func(t *testing.T) {
			var player Player
			a := &layer{participant: "ann", connection: one, clock: sec}
			track, _ := AddRemote(&player, a, a, playout.Config{})
			_, _ = AddRemote(&player, b, b, playout.Config{})
			time.Sleep(100 * ms)
			if _, status := track.Stats(); status.Reports != 1 || (status.Hold-want).Abs() > 20*ms {
				t.Errorf("beside %+v: %+v", b, status)
			}
			time.Sleep(sec)
			if synctest.Wait(); len(player.senders) != 0 {
				t.Errorf("%d senders are kept after their tracks have closed", len(player.senders))
			}
		})
	}
}
