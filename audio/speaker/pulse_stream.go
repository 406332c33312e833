package speaker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/jfreymuth/pulse/proto"

	"github.com/avsync/avsync/audio"
)

const (
	// pulseBuffer is the latency that is asked for, the sink's own included, and pulseRequest how little of it is refilled at a time.
	pulseBuffer, pulseRequest = 40 * time.Millisecond, 5 * time.Millisecond
	pulseTimeout              = time.Second
)

// pulseStream is one connection to the server, with one stream on it.
type pulseStream struct {
	format audio.Format
	conn   net.Conn
	client *proto.Client
	index  uint32
	// Before it is in use it has been given primed bytes of silence. It has asked for
	// owed more, which is under the output's lock, and hungry is signalled when that grows.
	primed int64
	owed   int
	hungry chan struct{}
}

// dialPulse opens a stream that is not yet playing. The server's requests go to out.
func dialPulse(f audio.Format, sink string, out *pulse) (*pulseStream, error) {
	conn, err := dialServer()
	if err != nil {
		advice := "start PulseAudio or PipeWire, or for ALSA build with -tags alsa"
		if runtime.GOOS == "darwin" && openOto == nil {
			advice = "build with CGO_ENABLED=1"
		}
		return nil, fmt.Errorf("%s (%w)", advice, err)
	}
	// proto.Connect would start reading before there is a callback, and panic if the server then closed.
	s := &pulseStream{format: f, conn: conn, hungry: make(chan struct{}, 1)}
	s.client = &proto.Client{Callback: func(message any) {
		switch m := message.(type) {
		case *proto.Request:
			out.asked(s, int(m.Length))
		case *proto.Underflow:
			out.ranDry(s)
		}
	}}
	s.client.SetTimeout(pulseTimeout)
	s.client.Open(conn)
	missing, err := s.create(sink)
	if errors.Is(err, proto.ErrNoSuchEntity) && sink != "" {
		err = fmt.Errorf("there is no sink named %q; there is %s", sink, s.sinks())
	} else if err != nil {
		err = fmt.Errorf("connect a sound device (the sound server says: %w)", err)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	out.asked(s, missing)
	return s, nil
}

// dialServer tries each address in $PULSE_SERVER, or else the user's server and then the system's.
func dialServer() (conn net.Conn, err error) {
	addresses := strings.Fields(os.Getenv("PULSE_SERVER"))
	if len(addresses) == 0 {
		addresses = []string{cmp.Or(os.Getenv("XDG_RUNTIME_DIR"), fmt.Sprint("/run/user/", os.Getuid())) + "/pulse/native", "/run/pulse/native"}
	}
	for _, address := range addresses {
		address = address[strings.IndexByte(address, '}')+1:] // which machine it is for
		network, rest, _ := strings.Cut(address, ":")
		switch {
		case strings.HasPrefix(address, "/"):
			network = "unix"
		case network == "unix", network == "tcp", network == "tcp4", network == "tcp6":
			address = rest
		default:
			network = "tcp"
		}
		if _, _, noPort := net.SplitHostPort(address); noPort != nil && network != "unix" {
			address = net.JoinHostPort(strings.Trim(address, "[]"), "4713")
		}
		var failure error
		if conn, failure = (&net.Dialer{Timeout: pulseTimeout}).DialContext(context.Background(), network, address); failure == nil {
			return conn, nil
		}
		err = cmp.Or(err, failure)
	}
	return nil, err
}

// cookie returns the user's key to the server. One that needs none takes any.
func cookie() []byte {
	const size = 256
	config, _ := os.UserConfigDir()
	if key, err := os.ReadFile(cmp.Or(os.Getenv("PULSE_COOKIE"), filepath.Join(config, "pulse", "cookie"))); err == nil && len(key) == size {
		return key
	}
	return make([]byte, size)
}

// create returns the bytes that the stream wants at first.
func (s *pulseStream) create(sink string) (missing int, _ error) {
	var auth proto.AuthReply
	if err := s.client.Request(&proto.Auth{Version: s.client.Version(), Cookie: cookie()}, &auth); err != nil {
		return 0, err
	}
	s.client.SetVersion(auth.Version)
	name := proto.PropListString(filepath.Base(os.Args[0]))
	if err := s.client.Request(&proto.SetClientName{Props: proto.PropList{"application.name": name}}, &proto.SetClientNameReply{}); err != nil {
		return 0, err
	}
	if sink != "" { // PipeWire would play on its default sink instead
		if err := s.client.Request(&proto.LookupSink{SinkName: sink}, &proto.LookupSinkReply{}); err != nil {
			return 0, err
		}
	}
	const full = 0x10000
	channels, volumes := proto.ChannelMap{proto.ChannelLeft, proto.ChannelRight}, proto.ChannelVolumes{full, full}
	if s.format.Channels == 1 {
		channels, volumes = proto.ChannelMap{proto.ChannelMono}, volumes[:1]
	}
	var reply proto.CreatePlaybackStreamReply
	err := s.client.Request(&proto.CreatePlaybackStream{
		SampleSpec: proto.SampleSpec{Format: proto.FormatInt16LE, Channels: byte(len(channels)), Rate: uint32(s.format.Rate)},
		ChannelMap: channels, ChannelVolumes: volumes, SinkIndex: proto.Undefined, SinkName: sink,
		Properties: proto.PropList{"media.name": name}, Corked: true, AdjustLatency: true,
		BufferMaxLength: proto.Undefined, BufferTargetLength: uint32(size(s.format, pulseBuffer)), BufferMinimumRequest: uint32(size(s.format, pulseRequest)),
		// With no prebuffering the stream plays on through an underrun, so every later sample keeps its time.
		BufferPrebufferLength: 0,
		// When a chosen sink is unplugged, the server would otherwise play its sound in another room.
		NoMove: sink != "",
	}, &reply)
	s.index = reply.StreamIndex
	return int(reply.Missing), err
}

func (s *pulseStream) sinks() string {
	var list proto.GetSinkInfoListReply
	_ = s.client.Request(&proto.GetSinkInfoList{}, &list) // it is only for a hint
	names := make([]string, len(list))
	for i, sink := range list {
		names[i] = fmt.Sprintf("%q", sink.SinkName)
	}
	return cmp.Or(strings.Join(names, ", "), "none")
}

func (s *pulseStream) start() error {
	return s.client.Request(&proto.CorkPlaybackStream{StreamIndex: s.index}, nil)
}

// origin asks the server how many bytes it has read, and returns when that makes the first byte heard.
func (s *pulseStream) origin() (_ time.Time, read int64, _ error) {
	var reply proto.GetPlaybackLatencyReply
	asked := time.Now()
	if err := s.client.Request(&proto.GetPlaybackLatency{StreamIndex: s.index}, &reply); err != nil {
		return time.Time{}, 0, err
	}
	// The server's own stamp leaves out how long we took to wake, but is of no use from another machine.
	took := time.Since(asked)
	answered := time.Unix(int64(reply.ReplyTime.Seconds), 1000*int64(reply.ReplyTime.Microseconds)).Sub(asked)
	if answered < 0 || answered > took {
		answered = took / 2
	}
	return asked.Add(answered + time.Duration(reply.Latency)*time.Microsecond - length(s.format, reply.ReadIndex)), reply.ReadIndex, nil
}

// write sends sound. If the server has gone, the next poll finds that.
func (s *pulseStream) write(block []byte) {
	_ = s.conn.SetWriteDeadline(time.Now().Add(patience))
	_ = s.client.Send(s.index, block)
}

func (s *pulseStream) close() { _ = s.conn.Close() }
