package avsync_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"github.com/avsync/avsync"
	"github.com/avsync/avsync/internal/testenv/rtspserver"
)

func TestACameraIsOpenedAndSent(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	var camera sync.WaitGroup
	defer camera.Wait()
	defer cancel()
	sound := strings.Repeat("u", 160)
	server := rtspserver.Start(t, rtspserver.Config{Formats: []format.Format{&format.G711{MULaw: true, SampleRate: 8000, ChannelCount: 1}}})
	camera.Go(func() {
		for n := uint16(0); ctx.Err() == nil; n++ {
			server.Packet(0, &rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: n, Timestamp: 160 * uint32(n)}, Payload: []byte(sound)})
			time.Sleep(20 * time.Millisecond)
		}
	})
	url := "rtsp://" + rtspserver.User + ":" + rtspserver.Password + "@" + server.Address + "/live"

	r, err := avsync.Open(ctx, url, avsync.Config{RTSP: avsync.RTSPConfig{Transport: "tcp"}})
	if err != nil {
		t.Fatal(err)
	}
	f, err := r.ReadFrame(ctx)
	if err = errors.Join(err, r.Close()); err != nil || string(f.Data) != sound {
		t.Errorf("%+v, %v", f, err)
	}

	far, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	context.AfterFunc(ctx, func() { _ = far.Close() })
	got := make([]byte, 1500)
	camera.Go(func() { _, _, _ = far.ReadFrom(got); cancel() })
	name := filepath.Join(t.TempDir(), "out.sdp")
	if err := avsync.SendFile(ctx, url, far.LocalAddr().String(), avsync.SendConfig{SDP: name}); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	camera.Wait()
	if sdp, _ := os.ReadFile(name); !strings.Contains(string(got), sound) || !strings.Contains(string(sdp), "s=rtsp://"+server.Address+"\r\n") {
		t.Errorf("%s", sdp)
	}
}
