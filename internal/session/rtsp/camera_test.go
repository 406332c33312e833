package rtsp

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"net"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/testenv/rtspserver"
)

const login = rtspserver.User + ":" + rtspserver.Password + "@"

var pcmu = []format.Format{&format.G711{MULaw: true, SampleRate: 8000, ChannelCount: 1}}

type numbers chan uint16

func (n numbers) Packet(_ int, p *rtp.Packet)  { n <- p.SequenceNumber }
func (numbers) Report(int, *rtcp.SenderReport) {}

// watch plays a URL until the test ends.
func watch(t *testing.T, url string, cfg Config) (numbers, <-chan error) {
	t.Helper()
	c, err := Open(t.Context(), url, cfg)
	if err != nil {
		t.Fatal(err)
	}
	got, ended := make(numbers, 4096), make(chan error, 1)
	go func() { ended <- c.Play(t.Context(), got); close(ended) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return got, ended
}

func send(s *rtspserver.Server, number uint16) {
	s.Packet(0, &rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: number}, Payload: []byte{1}})
}

// sendUntilHeard returns the number of the last packet that it sent.
func sendUntilHeard(t *testing.T, s *rtspserver.Server, got numbers) uint16 {
	t.Helper()
	for n := range uint16(1000) {
		send(s, n)
		select {
		case <-got:
			return n
		case <-time.After(20 * time.Millisecond):
		}
	}
	t.Fatal("nothing is played")
	return 0
}

// freePair returns the even one of two free UDP ports.
func freePair(t *testing.T) string {
	t.Helper()
	for range 100 {
		low, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		addr := low.LocalAddr().(*net.UDPAddr)
		high, err := net.ListenUDP("udp", &net.UDPAddr{IP: addr.IP, Port: addr.Port + 1})
		if _, _ = low.Close(), high.Close(); err == nil && addr.Port%2 == 0 {
			return addr.String()
		}
	}
	t.Fatal("no free ports")
	return ""
}

func TestALossHoldsNothingBack(t *testing.T) {
	s := rtspserver.Start(t, rtspserver.Config{UDP: freePair(t), Formats: pcmu})
	got, _ := watch(t, "rtsp://admin@"+s.Address+"/live", Config{Transport: "udp", Password: rtspserver.Password})
	afterLoss := sendUntilHeard(t, s, got) + 2
	send(s, afterLoss)
	for limit := time.After(3 * time.Second); ; {
		select {
		case n := <-got:
			if n == afterLoss {
				return
			}
		case <-limit:
			t.Fatal("the packet after a lost one is held")
		}
	}
}

func TestTurnsToTCP(t *testing.T) {
	for name, cfg := range map[string]rtspserver.Config{"refused": {Formats: pcmu}, "filtered": {UDP: freePair(t), DropUDP: true, Formats: pcmu}} {
		t.Run(name, func(t *testing.T) {
			s := rtspserver.Start(t, cfg)
			got, _ := watch(t, "rtsp://"+login+s.Address+"/live", Config{})
			sendUntilHeard(t, s, got)
		})
	}
}

func TestAnotherFormatEndsIt(t *testing.T) {
	s := rtspserver.Start(t, rtspserver.Config{Formats: pcmu})
	got, ended := watch(t, "rtsp://"+login+s.Address+"/live", Config{})
	sendUntilHeard(t, s, got)
	s.Close()
	rtspserver.Start(t, rtspserver.Config{Address: s.Address, Formats: []format.Format{&format.Opus{PayloadTyp: 96, ChannelCount: 2}}})
	if err := <-ended; err == nil || !strings.Contains(err.Error(), "from [PCMU/8000/1] to [OPUS/48000/2]") {
		t.Error(err)
	}
}

func TestTrustAndErrors(t *testing.T) {
	web := httptest.NewTLSServer(nil) // for its certificate
	web.Close()
	fingerprint := fmt.Sprintf("%x", sha256.Sum256(web.Certificate().Raw))
	secure := rtspserver.Start(t, rtspserver.Config{TLS: &tls.Config{Certificates: web.TLS.Certificates}, Formats: pcmu})
	plain := rtspserver.Start(t, rtspserver.Config{Formats: pcmu})
	got, _ := watch(t, "rtsps://"+login+secure.Address+"/live", Config{Fingerprint: strings.ToUpper(fingerprint)})
	sendUntilHeard(t, secure, got)

	for _, tc := range []struct {
		url  string
		cfg  Config
		want string
	}{
		{"rtsps://" + login + secure.Address, Config{}, "--rtsp-fingerprint " + fingerprint},
		{"rtsps://" + login + secure.Address, Config{Fingerprint: strings.Repeat("0", 64)}, "not the one given"},
		{"rtsps://" + login + secure.Address, Config{Fingerprint: "00"}, "64 hexadecimal digits"},
		{"rtsp://" + login + plain.Address, Config{Fingerprint: fingerprint}, "needs an rtsps://"},
		{"rtsp://" + login + plain.Address, Config{Transport: "udp"}, "does not offer"},
		{"rtsp://" + login + plain.Address, Config{Transport: "quic"}, "not udp or tcp"},
		{"rtsp://" + plain.Address + "/live?password=hunter2", Config{}, "needs a user"},
		{"rtsp://admin:hunter22@" + plain.Address, Config{}, "refuses the user"},
		{"rtsp://admin:hunter2%@" + plain.Address, Config{}, "%25"},
		{"rtsp://127.0.0.1:1/hunter2@" + plain.Address, Config{}, "%2F"},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		c, err := Open(ctx, tc.url, tc.cfg)
		if err == nil {
			err = c.Play(ctx, make(numbers, 1))
		}
		if cancel(); err == nil || !strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%s: %v, want %q", tc.url, err, tc.want)
		}
	}
}

func TestEchoedSecretsAreHidden(t *testing.T) {
	a, err := parseAddress("rtsp://admin:p%40ss@camera/user=a_password=b?token=c", "")
	if got := a.scrub("p@ss p%40ss /user=a_password=b?token=c"); err != nil || got != "*** *** ***?***" || a.String() != "rtsp://camera" {
		t.Error(got, a, err)
	}
}
